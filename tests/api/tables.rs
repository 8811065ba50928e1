//! Data files as loggers, laboratories and other countries write them.

use bayesbus::Error;
use bayesbus::io::Table;
use bayesbus::prelude::*;
use tempfile::NamedTempFile;

use crate::support::*;

fn file(bytes: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

fn heads(text: &str) -> Result<Vec<[f64; 2]>, Error> {
    Table::read(file(text), &["time", "head"])?.complete_rows(["time", "head"])
}

#[test]
fn marked_cells_are_missing() -> Result<(), Error> {
    let table =
        Table::read(file("Q[ls-1];site\nnan;NA\nNA;b\n#N/A;c\nNAN;d\n2,5;e\n"), &["q", "site"])?;
    assert_eq!(table.numbers("q")?, [None, None, None, None, Some(2.5)]);
    assert_eq!(table.texts("site")?[0], "NA");
    assert_names(heads("time,head\n1,ND\n2,3\n"), "line 2, column 2");
    Ok(())
}

#[test]
fn spaces_comments_and_units_read_like_a_clean_file() {
    let forms = [
        "# time (min), head (m)\n0.1 -0.04\n18 -0.68",
        "# The time and head at well 3\n#\n# time head\n  0.1 \t -0.04\n# pump, valve\n18   -0.68 # steady\n",
        "Well 3: time and head\ntime (min)  head [m a.s.l.]\n0,1 -0,04\n18 -0,68\n",
        "# units: SI\ntime,head\n0.1,-0.04\n#5,-0.3\n# a, b\n18,-0.68\n",
        "time;head\nmin;m\n0,1;-0,04\n18;-0,68\n",
        "time\thead\n[min]\t(metres of water)\n0.1\t-0.04\n18\t-0.68\n",
        "\"TOA5\",\"well\",\"CR1000\"\n\"TIMESTAMP\",\"RECORD\",\"time\",\"head\"\n\"TS\",\"RN\",\"minutes\",\"mH2O\"\n\"\",\"\",\"Smp\",\"Avg\"\n\
         \"2024-05-01 10:00\",1,0.1,-0.04\n\"2024-05-01 10:05\",2,5,\"NAN\"\n\"2024-05-01 10:18\",3,18,-0.68\n",
        "well,time,head\n#1,0.1,-0.04\n# moved\n#2,18,-0.68\n",
    ];
    for form in forms {
        assert_eq!(heads(form), Ok(vec![[0.1, -0.04], [18.0, -0.68]]), "{form}");
    }
}

#[test]
fn no_row_of_data_is_dropped_in_silence() {
    assert_names(heads("time,head\n#DIV/0!,1\n2,3\n"), "line 2, column 1");
    assert_names(heads("time,head\nlost,lost\n2,3\n"), "line 2");
    assert_names(heads("time,head\n1,m\n2,3\n"), "line 2");
    assert_names(heads("time,head\n1 s,3 m\n2,3\n"), "line 2");
    assert_names(heads("time,head\n2,3\nmin,m\n"), "line 3");
    assert_names(heads("time head flow\n1 2 3\n4 6\n"), "line 3 has 2 cells");
}

#[test]
fn gaps_and_bounds_go_from_the_file_to_the_likelihood() -> Result<(), Error> {
    let table = Table::read(file("t;lead\n1;1,25\n2;<0,5\n3;NA\n4;≥ 2\n"), &["lead"])?;
    assert_names(
        table.numbers("lead"),
        "line 3, column 2 (\"lead\"): \"<0,5\" is no number, but a bound",
    );
    let likelihood = Observations::from_measurements(
        |x: &[f64]| [x[0]; 4],
        table.measurements("lead")?,
        Noise::gaussian(0.5)?,
    )?;
    let expected = ln_normal(1.25, 1.0, 0.5) + phi(-1.0).ln() + phi(-2.0).ln();
    assert!((likelihood.ln_likelihood(&[1.0]).unwrap() - expected).abs() < 1e-12);
    assert_names(Table::read(file("lead\n<LOD\n"), &["lead"])?.measurements("lead"), "line 2");
    Ok(())
}

#[test]
fn a_stray_byte_spoils_only_its_own_cell() -> Result<(), Error> {
    let bytes = ["site,note\nZürich,ok\nBern,20 ".as_bytes(), b"\xb0C\n"].concat();
    let table = Table::read(file(bytes), &["site", "note"])?;
    assert_eq!(table.filtered("site", "Zürich")?.texts("note")?, ["ok"]);
    assert_names(table.texts("note"), "line 3, column 2");
    Ok(())
}

#[test]
fn another_code_page_is_refused_until_it_is_named() -> Result<(), Error> {
    let cases: [(&str, &[u8], &str); 5] = [
        ("cp1251", b"\xec\xee\xf1\xf2", "мост"),
        ("gbk", b"\xc7\xc5\xc1\xba", "桥梁"),
        ("CP932", b"\x83e\x83X\x83g", "テスト"),
        ("cp932", b"\x8b\xb4", "橋"),
        ("cp949", b"\xb4\xd9\xb8\xae", "다리"),
    ];
    for (encoding, bytes, text) in cases {
        let saved = file([b"site,depth\n", bytes, b",2\n"].concat());
        let guessed = Table::read(&saved, &["site", "depth"])?;
        assert_eq!(guessed.numbers("depth")?, [Some(2.0)]);
        assert_names(guessed.texts("site"), "read_encoded");
        assert_names(guessed.filtered("site", text), "line 2");
        assert_eq!(Table::read_encoded(&saved, &["site"], encoding)?.texts("site")?, [text]);
        assert_names(Table::read(file([bytes, b"\n1\n"].concat()), &[text]), "read_encoded");
    }
    assert_names(Table::read_encoded(file("x\n1\n"), &["x"], "klingon"), "klingon");
    let western = ["fundação", "µg/m³", "créée à 20 °C", "Jyväskylä ää", "«été»"];
    let bytes: Vec<u8> = format!("site\n{}", western.join("\n")).chars().map(|c| c as u8).collect();
    assert_eq!(Table::read(file(bytes), &["site"])?.texts("site")?, western);
    Ok(())
}
