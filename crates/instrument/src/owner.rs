//! One task owns each device and runs its callers' jobs in order.

use std::pin::Pin;
use std::time::Duration;

use async_trait::async_trait;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::{Error, Instrument, Remedy, Result};

/// Long enough for a stage to brake, and short enough not to sit out a long sweep on exit.
const GRACE_FOR_A_RUNNING_JOB: Duration = Duration::from_secs(3);

#[async_trait]
pub(crate) trait Driver: Send + 'static {
    const INSTRUMENT: Instrument;

    /// Leaves the device safe. It may follow a job that was cut short.
    async fn release(&mut self) -> Result<()> {
        Ok(())
    }
}

type Running<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;
type Job<D> = Box<dyn for<'a> FnOnce(&'a mut D) -> Running<'a, ()> + Send>;

pub(crate) struct Owner<D> {
    jobs: mpsc::Sender<Job<D>>,
    closing: CancellationToken,
    task: Option<JoinHandle<Result<()>>>,
}

impl<D: Driver> Owner<D> {
    pub fn spawn(mut driver: D) -> Self {
        let (jobs, mut queue) = mpsc::channel::<Job<D>>(1);
        let closing = CancellationToken::new();
        let closed = closing.clone();
        let task = tokio::spawn(async move {
            while let Some(Some(job)) = closed.run_until_cancelled(queue.recv()).await {
                tokio::select! {
                    () = job(&mut driver) => {}
                    () = async {
                        closed.cancelled().await;
                        tokio::time::sleep(GRACE_FOR_A_RUNNING_JOB).await;
                    } => {}
                }
            }
            drop(queue);
            driver.release().await
        });
        Self {
            jobs,
            closing,
            task: Some(task),
        }
    }

    pub async fn run<T: Send + 'static>(
        &self,
        job: impl for<'a> FnOnce(&'a mut D) -> Running<'a, Result<T>> + Send + 'static,
    ) -> Result<T> {
        let (answer, answered) = oneshot::channel();
        let job: Job<D> = Box::new(|driver| {
            Box::pin(async move {
                let _ = answer.send(job(driver).await);
            })
        });
        self.jobs.send(job).await.map_err(|_| Self::gone())?;
        answered.await.map_err(|_| Self::gone())?
    }

    pub async fn close(&mut self) -> Result<()> {
        self.closing.cancel();
        match self.task.take() {
            Some(task) => task.await.map_err(|_| Self::gone())?,
            None => Ok(()),
        }
    }

    fn gone() -> Error {
        D::INSTRUMENT.error(Remedy::Reconnect, "the connection is closed: open it again")
    }
}

impl<D> Drop for Owner<D> {
    fn drop(&mut self) {
        self.closing.cancel();
    }
}
