//! Units beside a column's name, and in the rows under it.

const PREFIXES: [&str; 12] = ["", "G", "M", "k", "h", "d", "c", "m", "µ", "μ", "u", "n"];
const SYMBOLS: &str = "m g s A K mol Hz N Pa J W V F T S Ω ohm l L t bar rad Wh Bq Sv ε e";
/// In any letter case. Campbell's loggers name a statistic in a second row.
const WORDS: &str = "c f deg degc degf degree degrees celsius kelvin percent pct ppm ppb psu ntu ph rh \
    sec secs second seconds min mins minute minutes h hr hrs hour hours d day days yr year years a \
    meter meters metre metres in inch inches ft feet yd cy mi lb lbs lbf kip kips psi ksi psf pcf gal gpm cfs \
    mph kn knots rpm db atm hg h2o volt volts amp amps strain microstrain count counts unitless \
    mm cm km kg mv kpa mpa gpa hpa hz ts rn avg smp max tot std wvc";

fn is_bracketed(text: &str) -> bool {
    [('(', ')'), ('[', ']')]
        .iter()
        .any(|&(open, close)| text.starts_with(open) && text.ends_with(close))
}

/// Whether a cell states a unit. A word that does not, such as `lost`, must stay an error.
pub(super) fn is_unit(cell: &str) -> bool {
    let is_known = |word: &str| {
        let is_symbol = |rest: &str| SYMBOLS.split(' ').any(|symbol| symbol == rest);
        PREFIXES.iter().any(|prefix| word.strip_prefix(prefix).is_some_and(is_symbol))
            || WORDS.split(' ').any(|known| known.eq_ignore_ascii_case(word))
    };
    let mut words = cell
        .split(|c: char| !c.is_alphabetic() || c == 'º')
        .filter(|word| !word.is_empty())
        .peekable();
    let is_sign = ["-", "%", "‰", "°"].contains(&cell);
    let is_quantity = cell
        .trim_start_matches("1/")
        .starts_with(|c: char| c.is_ascii_digit() || "<>+-.".contains(c));
    is_sign
        || (is_bracketed(cell)
            && cell.contains(|c: char| !c.is_ascii_digit() && !"()[].,".contains(c)))
        || (!is_quantity && words.peek().is_some() && words.all(is_known))
}

/// `depth` of `depth (mm)` or `depth[mm]`.
pub(super) fn without_unit(name: &str) -> &str {
    let start = name
        .rfind(if name.ends_with(']') { '[' } else { '(' })
        .filter(|&start| is_bracketed(&name[start..]));
    name[..start.unwrap_or(name.len())].trim_end()
}
