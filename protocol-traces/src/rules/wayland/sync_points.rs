use super::maker;
use crate::model::{Commit, Surface};
use crate::protocol::WP_LINUX_DRM_SYNCOBJ_SURFACE_V1;
use crate::rules::{Blame, Check, Context, Needs, Rule};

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
        let Some(sync) =
            surface.extension(&WP_LINUX_DRM_SYNCOBJ_SURFACE_V1).filter(|_| commit.whole)
        else {
            return;
        };
        let (attached, points) = (commit.attached(), [commit.acquire, commit.release]);
        if attached.is_none() && points.iter().all(Option::is_none) {
            return;
        }
        let blame = match maker(cx, sync) {
            Blame::Driver if attached.is_some_and(|it| !it.of_swapchain) => Blame::App,
            // Another thread's commit may have cut the driver's frame short.
            Blame::Driver if commit.present.is_none() || !is_drivers_commit(cx, commit) => {
                Blame::Unknown
            }
            maker => maker,
        };
        let fault = fault(commit).map(|why| format!("a commit of {} {why}", surface.object));
        let cited = points.into_iter().flatten().map(|point| point.seq);
        cx.judge(blame, fault, cited.chain(attached.map(|it| it.attached)).chain([sync.birth]));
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
}
