//! The tables of Song, Wang, Shafieezadeh and Xiao (2022). There `c` is given; here it is learned.

mod papers;

use bayesbus::prelude::*;
use clap::Parser;
use papers::Figure::{Calls, Mean, ModeMean, ModeSd, Sd};
use papers::{Pair, Study, UNPUBLISHED, defaults};

fn main() -> Result<(), bayesbus::Error> {
    let study = Study::parse();
    let mcs: Pair<'_> = [&BuakMcs::default().as_published(), &BuakMcs::default()];
    let sus: Pair<'_> = [&BuakSus::default().as_published(), &BuakSus::default()];
    let ais: Pair<'_> = [&BuakAis::default().as_published(), &BuakAis::default()];
    let unimodal: [(&str, &str, Pair<'_>, [f64; 3]); 8] = [
        ("Table 1, BUAK-MCS", "gauss-1d", mcs, [14.15, 1.6066, 0.4528]),
        ("Table 1, BUAK-SuS", "gauss-1d", sus, [14.0, 1.556, 0.4699]),
        ("Table 1, BUAK-AIS", "gauss-1d", ais, [12.1, 1.6003, 0.4352]),
        ("Table 2, BUAK-MCS", "unimodal-2d", mcs, [31.0, 2.6674, 0.1853]),
        ("Table 2, BUAK-SuS", "unimodal-2d", sus, [31.0, 2.731, 0.2068]),
        ("Table 2, BUAK-AIS", "unimodal-2d", ais, [12.9, 2.667, 0.2004]),
        // The paper's observed value differs a little, which makes its true mean 0.6542.
        ("Table 3, BUAK-SuS", "unimodal-10d", sus, [103.0, 0.6222, 0.1751]),
        ("Table 3, BUAK-AIS", "unimodal-10d", ais, [90.5, 0.6532, 0.1965]),
    ];
    for (title, problem, method, [calls, mean, sd]) in unimodal {
        study.table(
            title,
            problem,
            method,
            defaults,
            &[(Calls, calls), (Mean(0), mean), (Sd(0), sd)],
        )?;
    }

    let figures = [Calls, ModeMean(true, 0), ModeSd(true, 0), ModeMean(false, 0), ModeSd(false, 0)];
    let bimodal: [(&str, Pair<'_>, [f64; 5]); 3] = [
        ("Table 4, BUAK-MCS", mcs, [252.68, 0.502, 0.038, 1.816, 0.143]),
        ("Table 4, BUAK-SuS", sus, [252.68, 0.498, 0.049, 1.829, 0.135]),
        ("Table 4, BUAK-AIS", ais, [67.8, 0.5025, 0.038, 1.8144, 0.1399]),
    ];
    for (title, method, published) in bimodal {
        study.table(
            title,
            "two-storey",
            method,
            defaults,
            &figures.into_iter().zip(published).collect::<Vec<_>>(),
        )?;
    }

    let bridge: [(&str, Pair<'_>, f64); 2] = [
        ("Table 6, BUAK-MCS, on a stand-in", mcs, 35.1),
        ("Table 6, BUAK-AIS, on a stand-in", ais, 11.5),
    ];
    for (title, method, calls) in bridge {
        let rows = [
            (Calls, calls),
            (Mean(0), UNPUBLISHED),
            (Sd(0), UNPUBLISHED),
            (Mean(1), UNPUBLISHED),
            (Sd(1), UNPUBLISHED),
        ];
        study.table(title, "cable-stayed", method, defaults, &rows)?;
    }
    Ok(())
}
