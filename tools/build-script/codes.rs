//! The paper's codes, as rows of one table.

use std::fmt::Write;

/// The letter in a code's name, its `Method`, and its description.
const VARIABLES: [(&str, &str, &str); 4] = [
    ("u", "U", "Householder reflectors in the u variables"),
    ("v", "V", "Householder reflectors in the v variables"),
    ("w", "W", "Householder reflectors in the w variables"),
    ("t", "Theta", "Givens rotators by their angles"),
];
const PAIRS: [(&str, &str, &str); 2] = [("rk38", "Rk38", "the 3/8 rule"), ("dp5", "Dp5", "Dormand-Prince 5(4)")];

const PARAMETERS: &str = "geta: qrflow_geta, n: *const c_int, p: *const c_int, t: *mut f64, tend: *const f64, \
    q: *mut f64, ldq: *const c_int, rlog: *mut f64, h: *mut f64, tol: *const f64, istat: *mut c_int, \
    inarr: *mut c_int, rearr: *mut f64, info: *mut c_int";

/// The symbols of a routine, each with its documentation.
type Spellings = fn(&str, &str) -> Vec<(String, String)>;

/// C's name, and that of gfortran, flang, and Intel Fortran outside Windows.
pub fn lower_case(name: &str, doc: &str) -> Vec<(String, String)> {
    vec![(name.into(), doc.into()), (format!("{name}_"), format!("/// {name}, as Fortran 77 names it."))]
}

/// The name that Intel Fortran gives it on Windows.
pub fn upper_case(name: &str, _: &str) -> Vec<(String, String)> {
    vec![(name.to_uppercase(), String::new())]
}

fn write_code(source: &mut String, spell: Spellings, Code { name, description, method, pair, fixed }: Code) {
    let step = if fixed { "fixed" } else { "variable" };
    for (symbol, doc) in
        spell(&name, &format!("/// {description}, {step} step.\n/// Arguments: see qrflow_classic_code."))
    {
        writeln!(
            source,
            "{doc}
            #[unsafe(no_mangle)]
            pub unsafe extern \"C\" fn {symbol}({PARAMETERS}) {{
                let code = Code {{ method: Method::{method}, pair: Pair::{pair}, fixed: {fixed} }};
                let arguments = Arguments {{ geta, n, p, t, tend, q, ldq, rlog, h, tol, istat, inarr, rearr }};
                // SAFETY: the caller keeps the contract of `qrflow_classic_code`.
                unsafe {{ report(Numbered(14, \"INFO\"), info, || integrate(code, arguments)) }}
            }}"
        )
        .expect("a string accepts any text");
    }
}

const FOR_FLOWS: &str = "\
/// qrflow_spectrum in the classic style.
///
///  1 getf    the right-hand side.
///  2 getdf   its Jacobian, filled as by qrflow_geta; not used if ijac is 0.
///  3 ijac    1 to use getdf, or 0 for differences.
///  4 n       the size of the system.
///  5 p       the number of exponents, from 1 to n.
///  6 y       n values. In: the state at t = 0. Out: the last good state.
///  7 times   3 values. In: the transient, then the duration. Out: the third is the time of y.
///  8 tol     from 1e-14 to 1.
///  9 expo    p exponents, written only with status 0 or 13.
/// 10 stderrs their p standard errors, likewise.
/// 11 inarr   handed to getf and getdf untouched; may be NULL.
/// 12 rearr   likewise.
/// 13 info    out: the status, or -k if argument k is invalid.";
const FOR_MAPS: &str = "/// qrflyp for a map: getf stores the next state, and argument 8 is the step dt.";

fn write_one_call(source: &mut String, spell: Spellings, name: &str, doc: &str, eighth: &str) {
    let is_map = eighth == "dt";
    for (symbol, doc) in spell(name, doc) {
        writeln!(
            source,
            "{doc}
            #[unsafe(no_mangle)]
            pub unsafe extern \"C\" fn {symbol}(getf: qrflow_getf, getdf: qrflow_getf, ijac: *const c_int, n: *const c_int,
                p: *const c_int, y: *mut f64, times: *mut f64, {eighth}: *const f64, expo: *mut f64, stderrs: *mut f64,
                inarr: *mut c_int, rearr: *mut f64, info: *mut c_int) {{
                // SAFETY: the caller keeps the contract of qrflyp.
                unsafe {{ serve_classic({is_map}, getf, getdf, ijac, n, p, y, times, {eighth}, expo, stderrs, inarr, rearr, info) }}
            }}"
        )
        .expect("a string accepts any text");
    }
}

const FOR_BOUNDARY_PROBLEMS: &str = "\
/// qrflow_bvp in the classic style.
///
///  1 geta    stores A(t).
///  2 getf    stores the n values of f(t), with the arguments of geta; not used if iforce is 0.
///  3 iforce  1 to use getf, or 0.
///  4 n       the size of the system.
///  5 ba      n by n: the conditions are ba x(a) + bb x(b) = c.
///  6 bb      n by n.
///  7 c       n values.
///  8 nt      the number of times, at least 2.
///  9 times   in order from a to b.
/// 10 tol     from 1e-14 to 1.
/// 11 x       n by nt: the solution, written only with status 0 or 13.
/// 12 cond    the condition number, written with status 0, 4 or 13.
/// 13 inarr   handed to geta and getf untouched; may be NULL.
/// 14 rearr   likewise.
/// 15 info    out: the status, or -k if argument k is invalid.";
const OF_BOUNDARY_PROBLEMS: &str = "geta: qrflow_geta, getf: qrflow_geta, iforce: *const c_int, n: *const c_int, \
    ba: *const f64, bb: *const f64, c: *const f64, nt: *const c_int, times: *const f64, tol: *const f64, x: *mut f64, \
    cond: *mut f64, inarr: *mut c_int, rearr: *mut f64, info: *mut c_int";
const FOR_EVANS_FUNCTIONS: &str = "\
/// qrflow_evans in the classic style. A, xl, xr and dlog are COMPLEX*16.
///
///  1 geta    stores A(t).
///  2 n       the size of the system.
///  3 k       the columns that start at a.
///  4 times   a, the matching point and b.
///  5 xl      n by k: X- at a.
///  6 xr      n by n - k: X+ at b.
///  7 tol     from 1e-14 to 1.
///  8 dlog    the logarithm of the determinant, written only with status 0.
///  9 inarr   handed to geta untouched; may be NULL.
/// 10 rearr   likewise.
/// 11 info    out: the status, or -k if argument k is invalid.";
const OF_EVANS_FUNCTIONS: &str = "geta: qrflow_geta, n: *const c_int, k: *const c_int, times: *const f64, xl: *const f64, \
    xr: *const f64, tol: *const f64, dlog: *mut f64, inarr: *mut c_int, rearr: *mut f64, info: *mut c_int";

/// A routine that hands its `parameters` on to `serve_` and its name.
fn write_routine(source: &mut String, spell: Spellings, name: &str, doc: &str, parameters: &str) {
    let arguments: Vec<_> = parameters.split(", ").filter_map(|parameter| parameter.split(':').next()).collect();
    for (symbol, doc) in spell(name, doc) {
        writeln!(
            source,
            "{doc}
            #[unsafe(no_mangle)]
            pub unsafe extern \"C\" fn {symbol}({parameters}) {{
                // SAFETY: the caller keeps the contract of {name}.
                unsafe {{ serve_{name}({}) }}
            }}",
            arguments.join(", ")
        )
        .expect("a string accepts any text");
    }
}

struct Code {
    name: String,
    description: String,
    method: &'static str,
    pair: &'static str,
    fixed: bool,
}

fn codes() -> Vec<Code> {
    let mut codes = Vec::new();
    for (prefix, fixed) in [("", true), ("v", false)] {
        for (suffix, pair, pair_text) in PAIRS {
            for (letter, method, text) in VARIABLES {
                let (name, description) = (format!("{prefix}{letter}{suffix}"), format!("{text}, {pair_text}"));
                codes.push(Code { name, description, method, pair, fixed });
            }
        }
    }
    let description = "The equation for Q with Gram-Schmidt, Fehlberg 4(5)".into();
    codes.push(Code { name: "prk45".into(), description, method: "Projected", pair: "Rkf45", fixed: false });
    codes
}

pub fn names() -> Vec<String> {
    codes().into_iter().map(|code| code.name).collect()
}

/// The Rust source of all seventeen codes and the one-call forms.
pub fn source(spell: Spellings) -> String {
    let mut source = String::new();
    codes().into_iter().for_each(|code| write_code(&mut source, spell, code));
    write_one_call(&mut source, spell, "qrflyp", FOR_FLOWS, "tol");
    write_one_call(&mut source, spell, "qrfmap", FOR_MAPS, "dt");
    write_routine(&mut source, spell, "qrfbvp", FOR_BOUNDARY_PROBLEMS, OF_BOUNDARY_PROBLEMS);
    write_routine(&mut source, spell, "qrfevn", FOR_EVANS_FUNCTIONS, OF_EVANS_FUNCTIONS);
    source
}
