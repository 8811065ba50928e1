//! Seeing a run to its end, whether this process started it or an earlier one did.

use std::path::Path;
use std::process::{Command, ExitStatus};
use std::thread;
use std::time::Duration;

use super::folder::await_files;
use super::process::{self, poll};
use super::{Program, fault, verdict};
use crate::external::control::{Cause, Setback};
use crate::likelihood::ModelError;

/// The pause between questions to Slurm's controller doubles from the first to the second.
const QUEUE_PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(30)];

type Ending = Result<(), Setback>;

impl Program {
    pub(super) fn execute(&self, folder: &Path, parameters: &[f64]) -> Ending {
        let limit = self.settings.time_limit;
        let prefix = self
            .launcher
            .prefix(folder, limit)
            .map_err(|error| fault("cannot write the job's script", &error))?;
        let words = [prefix, self.words(parameters)].concat();
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).envs(self.settings.environment.iter().cloned());
        let mut child = process::spawn(command, folder, self.launcher.streams(), limit.is_some())
            .map_err(|error| fault(&format!("cannot start {:?}", words[0]), &error))?;
        let status = match limit {
            None => child.wait().map(Some),
            Some(limit) if !self.launcher.has_queue() => process::wait(&mut child, limit),
            Some(_) => {
                let answer = || {
                    child
                        .try_wait()
                        .transpose()
                        .map(Some)
                        .or_else(|| self.is_overtime(folder).then_some(None))
                };
                poll(Duration::MAX, answer).flatten().transpose()
            }
        };
        let lost = |error| fault("cannot wait for the program", &error);
        let Some(status) = status.map_err(lost)? else {
            let setback = self.cut_short(folder);
            return process::end_group(&mut child).map_err(lost).and(Err(setback));
        };
        if !self.launcher.has_queue() {
            return outlasting_the_allocation(verdict::of_program(status));
        }
        // `sbatch --wait` also gives up if it loses the controller, while the job goes on.
        if !status.success() && self.launcher.log(folder).statuses.is_empty() {
            let _ = self.leave_the_queue(folder, false);
        }
        outlasting_the_allocation(self.ending_of_job(folder, Some(status)))
    }

    /// Waits for the job that an earlier process started in this folder. An error if Slurm cannot say whether it is there.
    pub(super) fn rejoin(&self, folder: &Path) -> Result<Ending, ModelError> {
        let stream = folder.join(self.launcher.streams()[1]);
        poll(Duration::MAX, || {
            (!process::is_running(&stream) || self.is_overtime(folder)).then_some(())
        });
        self.leave_the_queue(folder, true)?;
        Ok(self.ending_of_job(folder, None))
    }

    fn is_overtime(&self, folder: &Path) -> bool {
        self.settings.time_limit.is_some() && self.launcher.log(folder).is_overtime
    }

    fn cut_short(&self, folder: &Path) -> Setback {
        self.launcher.cancel(folder);
        Setback(
            Cause::Parameters,
            format!(
                "the program passed its time limit of {:?}",
                self.settings.time_limit.unwrap_or_default()
            ),
        )
    }

    fn leave_the_queue(&self, folder: &Path, is_patient: bool) -> Result<(), ModelError> {
        let (mut pause, mut tries) = (QUEUE_PAUSES[0], 0);
        let is_over = || {
            (self.launcher.log(folder).has_succeeded() || self.is_overtime(folder)).then_some(())
        };
        while is_over().is_none() {
            match self.launcher.is_queued(folder) {
                Ok(true) => {
                    poll(pause, is_over);
                    (pause, tries) = (QUEUE_PAUSES[1].min(2 * pause), 0);
                }
                Err(reason) if is_patient => self.patience().wait(&mut tries, &reason)?,
                _ => break,
            }
        }
        Ok(())
    }

    fn ending_of_job(&self, folder: &Path, launcher: Option<ExitStatus>) -> Ending {
        let was_accepted = self.launcher.job(folder).is_some();
        if was_accepted {
            // A job that did not succeed may have had no time to say more than that it started.
            let is_success = launcher.is_some_and(|own| own.success());
            await_files(folder, self.file_wait(), || {
                let log = self.launcher.log(folder);
                !log.statuses.is_empty()
                    || log.says(&["CANCELLED AT", "program not found"])
                    || (log.started > 0 && !is_success)
            });
        }
        if self.is_overtime(folder) {
            return Err(self.cut_short(folder));
        }
        verdict::of_job(&self.launcher.log(folder), launcher, was_accepted)
    }
}

/// If a whole allocation is ending, this process is next, and must go before it records a failure.
fn outlasting_the_allocation(ending: Ending) -> Ending {
    if matches!(ending, Err(Setback(Cause::Killed | Cause::Parameters, _)))
        && std::env::var_os("SLURM_JOB_ID").is_some()
    {
        thread::sleep(process::GRACE);
    }
    ending
}
