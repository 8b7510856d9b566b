//! Looks for the fewest steps that still give a finding, by delta debugging.

use anyhow::Result;
use wsitrace_tap::script::Step;

use super::plan;

/// How often a finding that may come and go is tried for, before shrinking is given up.
const ATTEMPTS: u32 = 2;
/// How many runs the final figure rests on.
const REPEATS: u32 = 5;
/// Past this many runs, no more steps are tried without.
const MAX_TRIALS: u32 = 60;

/// What came of running a script.
#[derive(Debug, Clone, Default)]
pub struct Observation {
    pub found: bool,
    /// How many steps fired before the program went wrong.
    pub fired: usize,
    /// For each step that fired at all, how many frames had been drawn.
    pub frames: Vec<u64>,
}

pub trait Oracle {
    /// Nothing if the user has interrupted it.
    fn run(&mut self, steps: &[Step]) -> Result<Option<Observation>>;

    /// These steps are the best so far.
    fn keep(&mut self, steps: &[Step]) -> Result<()>;

    /// Whether the finding is one that stops the program's frames.
    fn may_freeze(&self) -> bool;
}

pub struct Shrunk {
    pub steps: Vec<Step>,
    /// In how many runs of how many they gave the finding. Nothing after an interruption.
    pub repeats: Option<(u32, u32)>,
}

/// The first `fired` of `steps` have given the finding once.
pub fn shrink(steps: &[Step], fired: usize, oracle: &mut impl Oracle) -> Result<Shrunk> {
    let mut search = Search {
        oracle,
        best: steps.into(),
        seen: Observation::default(),
        trials: 0,
        interrupted: false,
    };
    let repeats = match search.cut_steps(steps, fired)? {
        true => search.simplify().and_then(|()| search.count_repeats())?,
        false => search.count_repeats()?,
    };
    Ok(Shrunk { repeats: (!search.interrupted).then_some(repeats), steps: search.best })
}

struct Search<'a, O> {
    oracle: &'a mut O,
    best: Vec<Step>,
    /// The run in which `best` gave the finding.
    seen: Observation,
    trials: u32,
    interrupted: bool,
}

impl<O: Oracle> Search<'_, O> {
    fn run(&mut self, steps: &[Step]) -> Result<Observation> {
        let observation = if self.interrupted { None } else { self.oracle.run(steps)? };
        (self.trials, self.interrupted) = (self.trials + 1, observation.is_none());
        Ok(observation.unwrap_or_default())
    }

    /// Makes `steps` the best, if they give the finding in one of some `attempts`.
    fn adopt(&mut self, steps: Vec<Step>, attempts: u32) -> Result<bool> {
        for _ in 0..attempts {
            let observation = self.run(&steps)?;
            if observation.found {
                self.oracle.keep(&steps)?;
                (self.best, self.seen) = (steps, observation);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// False if the finding did not come again.
    fn cut_steps(&mut self, steps: &[Step], fired: usize) -> Result<bool> {
        if self.adopt(plan::only_waiting(steps, fired), 1)? {
            return Ok(true);
        }
        let all = plan::groups(steps);
        let mut groups = Vec::from_iter(all.iter().filter(|group| group[0] < fired).cloned());
        // The last thing that happened is the likeliest cause.
        let last = &groups[groups.len().saturating_sub(1)..];
        if groups.len() > 1 && self.adopt(plan::keeping(steps, last), 1)? {
            return Ok(true);
        }
        if !self.adopt(plan::keeping(steps, &groups), ATTEMPTS)? {
            // The cause may be a later step, or the time that was cut out.
            if !self.adopt(steps.into(), 1)? {
                return Ok(false);
            }
            groups = all;
        }
        let mut size = groups.len().div_ceil(2);
        while groups.len() > 1 && self.trials < MAX_TRIALS && !self.interrupted {
            let (before, mut start) = (groups.len(), 0);
            while start < groups.len() && size < groups.len() && self.trials < MAX_TRIALS {
                let mut fewer = groups.clone();
                fewer.drain(start..groups.len().min(start + size));
                match self.adopt(plan::keeping(steps, &fewer), 1)? {
                    true => groups = fewer,
                    false => start += size,
                }
            }
            if size == 1 && groups.len() == before {
                break;
            }
            size = size.min(groups.len()).div_ceil(2);
        }
        Ok(true)
    }

    fn simplify(&mut self) -> Result<()> {
        let calm = plan::without_storms(&self.best);
        if calm != self.best {
            self.adopt(calm, 1)?;
        }
        let counted = plan::in_frames(&self.best, &self.seen.frames, self.oracle.may_freeze());
        if counted != self.best {
            self.adopt(counted, 2)?;
        }
        Ok(())
    }

    /// Also drops the steps that the program never lived to see.
    fn count_repeats(&mut self) -> Result<(u32, u32)> {
        let (steps, mut hits, mut reached) = (self.best.clone(), 0, 0);
        for _ in 0..REPEATS {
            let observation = self.run(&steps)?;
            hits += u32::from(observation.found);
            reached = reached.max(observation.frames.len());
        }
        if hits == REPEATS && reached > 0 {
            self.best.truncate(reached);
        }
        Ok((hits, REPEATS))
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_tap::script::{Script, When};
    use wsitrace_traces::action::Action;

    use super::*;

    /// Stands in for a program that draws ten frames between steps.
    struct Program<F> {
        goes_wrong: F,
        runs: u32,
        interrupted_after: u32,
    }

    impl<F: FnMut(&[Action]) -> bool> Oracle for Program<F> {
        fn run(&mut self, steps: &[Step]) -> Result<Option<Observation>> {
            let actions = Vec::from_iter(steps.iter().map(|step| step.action.clone()));
            let times = |action| actions.iter().filter(|it| **it == action).count();
            assert_eq!(times(Action::Hide), times(Action::Show));
            self.runs += 1;
            let frames = (1..).map(|step| step * 10).take(steps.len()).collect();
            let found = (self.goes_wrong)(&actions);
            Ok((self.runs <= self.interrupted_after).then_some(Observation {
                found,
                fired: 0,
                frames,
            }))
        }

        fn keep(&mut self, _: &[Step]) -> Result<()> {
            Ok(())
        }

        fn may_freeze(&self) -> bool {
            false
        }
    }

    fn shrunk(
        seed: u64,
        interrupted_after: u32,
        goes_wrong: impl FnMut(&[Action]) -> bool,
    ) -> Shrunk {
        let steps = Script::stress(seed).steps;
        shrink(&steps, steps.len(), &mut Program { goes_wrong, runs: 0, interrupted_after })
            .unwrap()
    }

    fn scales_after_hiding(actions: &[Action]) -> bool {
        let mut later = actions.iter().skip_while(|it| **it != Action::Hide);
        later.any(|it| matches!(it, Action::Scale { .. }))
    }

    fn seeds() -> impl Iterator<Item = u64> {
        let actions =
            |seed| Vec::from_iter(Script::stress(seed).steps.into_iter().map(|it| it.action));
        (0..).filter(move |seed| scales_after_hiding(&actions(*seed))).take(30)
    }

    #[test]
    fn two_causes_among_many_steps_are_found_and_counted_in_frames_where_they_can_be() {
        for seed in seeds() {
            let Shrunk { steps, repeats } = shrunk(seed, u32::MAX, scales_after_hiding);
            let is_counted = steps.iter().map(|step| matches!(step.when, When::AfterFrames(_)));
            // Hide, show, scale and close.
            assert_eq!(Vec::from_iter(is_counted), [false, false, true, true], "{steps:?}");
            assert_eq!(repeats, Some((5, 5)));
        }
    }

    #[test]
    fn a_cause_is_found_even_if_the_trace_seemed_to_rule_it_out() {
        let steps = Script::stress(seeds().next().unwrap()).steps;
        let mut program =
            Program { goes_wrong: scales_after_hiding, runs: 0, interrupted_after: u32::MAX };
        assert_eq!(shrink(&steps, 1, &mut program).unwrap().steps.len(), 4);
    }

    #[test]
    fn a_finding_that_needs_no_step_leaves_only_close() {
        let steps = shrunk(1, u32::MAX, |_| true).steps;
        assert!(matches!(&steps[..], [only] if only.action == Action::Close), "{steps:?}");
    }

    #[test]
    fn a_finding_that_does_not_come_again_leaves_the_whole_script() {
        let Shrunk { steps, repeats } = shrunk(1, u32::MAX, |_| false);
        assert_eq!((steps, repeats), (Script::stress(1).steps, Some((0, 5))));
    }

    #[test]
    fn an_interruption_leaves_steps_that_have_given_the_finding() {
        let seed = seeds().next().unwrap();
        for runs in 0..8 {
            let Shrunk { steps, repeats } = shrunk(seed, runs, scales_after_hiding);
            let actions = Vec::from_iter(steps.into_iter().map(|step| step.action));
            assert!(scales_after_hiding(&actions) && repeats.is_none());
        }
    }
}
