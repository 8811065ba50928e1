//! Telling a failure of the parameters from an outage, by a control run at a point that is known to work.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use crate::evaluate::call::worked_before;
use crate::likelihood::ModelError;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// A balancer with one dead worker in four then has one point in 256 blamed wrongly.
const REPEATS_IF_UNREACHED: usize = 3;

/// What is known of the cause when an attempt gives no outputs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(
    not(all(feature = "external", feature = "umbridge")),
    allow(dead_code, reason = "each feature meets only some")
)]
pub(super) enum Cause {
    /// The parameters are at fault.
    Parameters,
    /// The model reported an error, as it also would if its licence server were down.
    Error,
    /// It was killed: for its own abort or memory, or with its node.
    Killed,
    /// No answer came back: from an outage as a rule, or from a crash at this point.
    Unreached,
    /// The parameters are not at fault, and it may pass.
    Outage,
    /// Trying again cannot help.
    Final,
}

#[derive(Debug)]
pub(super) struct Setback(pub Cause, pub String);

/// The bound on waiting for an outage to pass.
#[derive(Debug, Clone, Copy)]
pub(super) struct Patience<'p> {
    /// The start of the message once the retries are spent.
    pub complaint: &'p str,
    pub retries: usize,
}

impl Patience<'_> {
    /// Pauses before another try, and counts it in `tries`.
    pub(super) fn wait(self, tries: &mut usize, reason: &str) -> Result<(), ModelError> {
        *tries += 1;
        if *tries > self.retries {
            return Err(ModelError::Fatal(format!(
                "{}, in {tries} tries: {reason}",
                self.complaint
            )));
        }
        thread::sleep(LONGEST_PAUSE.min(FIRST_PAUSE * (1 << (*tries - 1).min(10))));
        Ok(())
    }

    /// Makes the `attempt` until it works, or has failed again after a control run that worked.
    ///
    /// `control` gives `None` while no point is known to work. An error is then taken at its word.
    pub(super) fn persevere<T>(
        self,
        mut attempt: impl FnMut() -> Result<T, Setback>,
        control: impl Fn() -> Option<Result<(), Setback>>,
    ) -> Result<T, ModelError> {
        let (mut tries, mut repeats) = (0, 0);
        loop {
            let Setback(cause, reason) = match attempt() {
                Ok(answer) => return Ok(answer),
                Err(setback) => setback,
            };
            match cause {
                Cause::Final => return Err(ModelError::Fatal(reason)),
                Cause::Parameters => return Err(ModelError::Failed(reason)),
                Cause::Error | Cause::Killed if repeats > 0 => {
                    return Err(ModelError::Failed(reason));
                }
                Cause::Unreached if repeats >= REPEATS_IF_UNREACHED => {
                    return Err(ModelError::Failed(reason));
                }
                Cause::Outage | Cause::Unreached => self.wait(&mut tries, &reason)?,
                Cause::Error | Cause::Killed => {}
            }
            if cause == Cause::Outage {
                continue;
            }
            match self.until_it_works(&control, &mut tries)? {
                true => (tries, repeats) = (0, repeats + 1),
                false if cause == Cause::Error => return Err(ModelError::Failed(reason)),
                false => repeats += usize::from(cause == Cause::Killed),
            }
        }
    }

    /// Whether there was a control run to make.
    fn until_it_works(
        self,
        control: &impl Fn() -> Option<Result<(), Setback>>,
        tries: &mut usize,
    ) -> Result<bool, ModelError> {
        while let Some(outcome) = control() {
            match outcome {
                Ok(()) => return Ok(true),
                Err(Setback(Cause::Final, reason)) => return Err(ModelError::Fatal(reason)),
                Err(Setback(_, reason)) => {
                    self.wait(tries, &format!("{reason} (at a point that worked before)"))?
                }
            }
        }
        Ok(false)
    }
}

/// A model's memory of the last point that worked, and its count of the attempts beyond each call's first.
#[derive(Debug, Default)]
pub(super) struct Control {
    worked: Mutex<Option<Vec<f64>>>,
    extra_runs: AtomicUsize,
}

impl Control {
    pub(super) fn extra_runs(&self) -> usize {
        self.extra_runs.load(Ordering::Relaxed)
    }

    /// `attempt` is also told whether it is the first of this call. A run that gives no outputs is tried
    /// `retries` more times in any case.
    pub(super) fn evaluate(
        &self,
        parameters: &[f64],
        (patience, mut retries): (Patience<'_>, usize),
        attempt: impl Fn(&[f64], bool) -> Result<Vec<f64>, Setback>,
    ) -> Result<Vec<f64>, ModelError> {
        let worked = || self.worked.lock().unwrap_or_else(PoisonError::into_inner);
        let counted = |parameters: &[f64], is_first: bool| {
            self.extra_runs.fetch_add(usize::from(!is_first), Ordering::Relaxed);
            attempt(parameters, is_first)
        };
        let control = || {
            let known = worked().clone().or_else(|| worked_before(parameters))?;
            Some(counted(&known, false).map(drop))
        };
        let mut is_first = true;
        let retried = || loop {
            match counted(parameters, std::mem::take(&mut is_first)) {
                Err(Setback(cause, _)) if cause != Cause::Outage && retries > 0 => retries -= 1,
                outcome => return outcome,
            }
        };
        let outputs = patience.persevere(retried, control)?;
        if outputs.iter().all(|own| own.is_finite()) {
            *worked() = Some(parameters.to_vec());
        }
        Ok(outputs)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::Cause::{Error, Killed, Outage, Parameters, Unreached};
    use super::*;

    /// The outcome and the attempts, `x` at the point and `c` at the control, if they end in this way.
    fn course(is_known: bool, script: &[Option<Cause>]) -> String {
        let (script, log) = (RefCell::new(script.iter()), RefCell::new(String::new()));
        let next = |letter| {
            log.borrow_mut().push(letter);
            script
                .borrow_mut()
                .next()
                .unwrap()
                .map_or(Ok(()), |cause| Err(Setback(cause, String::new())))
        };
        let outcome = match (Patience { complaint: "", retries: 1 })
            .persevere(|| next('x'), || is_known.then(|| next('c')))
        {
            Ok(()) => "works",
            Err(ModelError::Failed(_)) => "fails",
            Err(_) => "stops",
        };
        format!("{} {outcome}", log.borrow())
    }

    #[test]
    fn the_parameters_are_blamed_only_on_both_sides_of_a_control_run() {
        assert_eq!(course(true, &[Some(Parameters)]), "x fails");
        assert_eq!(course(true, &[Some(Error), None, Some(Error)]), "xcx fails");
        assert_eq!(course(true, &[Some(Error), None, None]), "xcx works");
        assert_eq!(course(true, &[Some(Error), Some(Error), None, None]), "xccx works");
        assert_eq!(course(true, &[Some(Killed); 3]), "xcc stops");
        assert_eq!(course(true, &[Some(Unreached), None].repeat(4)), "xcxcxcx fails");
        assert_eq!(course(true, &[Some(Outage); 2]), "xx stops");
        assert_eq!(course(false, &[Some(Error)]), "x fails");
        assert_eq!(course(false, &[Some(Killed); 2]), "xx fails");
        assert_eq!(course(false, &[Some(Unreached); 2]), "xx stops");
    }
}
