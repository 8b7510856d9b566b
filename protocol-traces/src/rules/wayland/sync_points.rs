use crate::model::{Commit, Surface};
use crate::protocol::WP_LINUX_DRM_SYNCOBJ_SURFACE_V1;
use crate::rules::{Blame, Check, Context, Needs, Party, Rule};

pub static RULE: Rule = Rule {
    id: "sync-points",
    summary: "With explicit sync, a commit has both points exactly when it attaches a buffer",
    detail: "The two are the acquire point and the release point. If both are on one timeline, the \
        acquire point is the lower. It applies while the surface has a wp_linux_drm_syncobj_surface_v1.",
    source: "linux-drm-syncobj-v1.xml, wp_linux_drm_syncobj_surface_v1",
    advice: "Send the attach, both points and the commit as one unit. An application must not \
        attach its own buffers to a surface whose explicit sync is the driver's.",
    needs: Needs::Messages,
    ..Rule::of::<SyncPoints>()
};

#[derive(Default)]
struct SyncPoints;

impl Check for SyncPoints {
    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let commit = &surface.committed;
        // A log may begin at the syncobj surface, and no point can be older than that.
        let is_shown = commit.whole || cx.model.setup.is_none() && commit.attached().is_some();
        let Some(sync) = surface.extension(&WP_LINUX_DRM_SYNCOBJ_SURFACE_V1).filter(|_| is_shown)
        else {
            return;
        };
        let (attached, points) = (commit.attached(), [commit.acquire, commit.release]);
        if attached.is_none() && points.iter().all(Option::is_none) {
            return;
        }
        let Some(why) = fault(commit) else { return cx.pass() };
        let (blame, other) = parties(cx, commit, cx.maker(sync));
        let cited = points.into_iter().flatten().map(|point| point.seq);
        let who = match (&other, cx.maker(sync)) {
            (Some(other), maker) if blame.blame != Blame::Unknown => {
                let committer = if *other == maker { &blame } else { other };
                let committer = Party { thread: None, ..committer.clone() };
                format!("; {maker} made {sync}, and {committer} committed")
            }
            _ => String::new(),
        };
        let draft =
            cx.fail(blame, format!("a commit of {} {why}{who}", surface.object)).with(other);
        draft.cite(cited.chain(attached.map(|it| it.attached)).chain([sync.birth]));
    }
}

/// Who is to blame, and who else took part. `maker` has made the syncobj surface.
fn parties(cx: &Context, commit: &Commit, maker: Party) -> (Party, Option<Party>) {
    let is_foreign = commit
        .attached()
        .is_some_and(|it| !it.of_swapchain && !cx.maker(it.buffer).blame.is_implementation());
    match (cx.sender(), maker.blame) {
        (Some(sender), _) if sender == maker || maker.blame == Blame::Unknown => (sender, None),
        // The driver cannot know that the application has asked for explicit sync.
        (Some(sender), Blame::App) if sender.blame.is_implementation() => (maker, Some(sender)),
        (Some(sender), _) => (cx.sending_thread().unwrap_or(sender), Some(maker)),
        (None, Blame::Driver) if is_foreign => (Blame::App.into(), Some(maker)),
        // In a log, a driver that names its queue commits there.
        (None, Blame::Driver) if cx.record.sender.as_ref().is_some_and(|it| it.queue.is_some()) => {
            let thread = cx.record.sender.as_ref().and_then(|sender| sender.thread);
            (Party { thread, ..Blame::App.into() }, Some(maker))
        }
        // Another thread's commit may have cut the driver's frame short.
        (None, Blame::Driver) if commit.present.is_none() || !is_drivers_commit(cx, commit) => {
            (Blame::Unknown.into(), Some(maker))
        }
        (None, _) => (maker, None),
    }
}

/// A frame that has its damage and one of its points has most likely been sent to its end.
fn is_drivers_commit(cx: &Context, commit: &Commit) -> bool {
    cx.connection().is_some_and(|connection| connection.exclusive_call().is_some())
        || commit.attach.is_some() && commit.damage.is_some() && commit.release.is_some()
}

fn fault(commit: &Commit) -> Option<String> {
    Some(match (commit.attached(), commit.acquire, commit.release) {
        (None, ..) => "has a sync point, but attaches no buffer".into(),
        (_, None, None) => "attaches a buffer with no acquire point and no release point".into(),
        (_, None, _) => "attaches a buffer with no acquire point".into(),
        (_, _, None) => "attaches a buffer with no release point".into(),
        (_, Some(acquire), Some(release))
            if acquire.timeline == release.timeline && acquire.value >= release.value =>
        {
            format!(
                "has acquire point {} and release point {} on one timeline",
                acquire.value, release.value
            )
        }
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    #[test]
    fn points_and_a_buffer_go_together() {
        let commit = |requests: &[&str]| {
            let mut story = Story::with_window();
            story.buffer(30, [8, 8]).bind("wp_linux_drm_syncobj_manager_v1", 40);
            story.send("40.get_surface(41, 3) 40.import_timeline(42) 40.import_timeline(43)");
            story.send(&requests.concat()).send("3.commit() 3.commit()");
            story
        };
        let (attach, acquire) = ("3.attach(30, 0, 0)", "41.set_acquire_point(42, 1, 0)");
        commit(&[attach, acquire, "41.set_release_point(42, 1, 1)"]).passes(RULE.id);
        commit(&[attach, acquire, "41.set_release_point(43, 0, 1)"]).passes(RULE.id);
        commit(&[attach, acquire, "41.set_release_point(42, 0, 9)"])
            .fails(RULE.id, "on one timeline");
        commit(&[attach, acquire]).fails(RULE.id, "with no release point");
        commit(&[attach, "41.set_release_point(42, 0, 9)"]).fails(RULE.id, "with no acquire point");
        commit(&[acquire]).fails(RULE.id, "attaches no buffer");
        commit(&["41.destroy()", attach]).skips(RULE.id);
    }

    #[test]
    fn the_maker_and_the_committer_are_both_named() {
        let (app, driver) = ((Blame::App, "libui.so"), (Blame::Driver, "libvk.so"));
        let named = |maker: (Blame, &str), committer: (Blame, &str)| {
            let mut story = Story::with_window();
            story.by(maker.0, maker.1, 1).bind("wp_linux_drm_syncobj_manager_v1", 30);
            story.send("30.get_surface(31, 3)").buffer(20, [64, 64]);
            let found = story
                .by(committer.0, committer.1, 2)
                .send(Story::FRAME)
                .fails(RULE.id, "no acquire");
            format!("{}; {}", found.party(), found.other.unwrap_or_default())
        };
        assert_eq!(
            named(driver, app),
            "the application (libui.so) on thread 2; the driver (libvk.so)"
        );
        assert_eq!(named(app, driver), "the application (libui.so); the driver (libvk.so)");
        assert_eq!(named(driver, driver), "the driver (libvk.so); unknown");
    }
}
