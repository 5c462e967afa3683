//! Reading and checking a data file, beside merely fetching its bytes: `cargo bench --bench reading`.

use std::hint::black_box;
use std::time::Instant;

use dmalab_formats::{read_dataset, write_dataset};
use dmalab_numerics::model::{Complex, Control, Dataset, Matrix, Sample};

const ELEMENTS: usize = 96;
const REPEATS: usize = 9;
/// Configurations, users and feeds.
const SIZES: [(usize, usize, usize); 3] = [(2000, 4, 7), (220, 10976, 1), (400_000, 1, 7)];

fn median_ms<T>(work: impl Fn() -> T) -> f64 {
    let mut times_ms = [(); REPEATS].map(|()| {
        let start = Instant::now();
        let _kept_until_timed = black_box(work());
        start.elapsed().as_secs_f64() * 1e3
    });
    times_ms.sort_by(f64::total_cmp);
    times_ms[REPEATS / 2]
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    println!(
        "{:>7} {:>6} {:>2} {:>7} {:>12} {:>10} {:>6}",
        "K", "U", "F", "MB", "data set ms", "bytes ms", "ratio"
    );
    for (count, users, feeds) in SIZES {
        let mut data = Dataset::new(ELEMENTS, feeds);
        for index in 0..count {
            let h = Matrix::from_fn(users, feeds, |user, feed| {
                Complex::cis((index + user * feed) as f64)
            });
            data.push(Sample::new(
                Control::random(ELEMENTS, 0.5, 0, index as u64),
                0,
                Some(h),
                None,
            ))?;
        }
        for name in ["data.npz", "data.mat"] {
            let path = folder.path().join(name);
            write_dataset(&path, &data)?;
            assert!(read_dataset(&path)? == data);
            let size_mb = path.metadata()?.len() as f64 / 1e6;
            let (ours_ms, bytes_ms) = (
                median_ms(|| read_dataset(&path)),
                median_ms(|| std::fs::read(&path)),
            );
            let ratio = ours_ms / bytes_ms;
            println!(
                "{count:>7} {users:>6} {feeds:>2} {size_mb:>7.1} {ours_ms:>12.2} {bytes_ms:>10.2} {ratio:>6.1}  {name}"
            );
        }
    }
    Ok(())
}
