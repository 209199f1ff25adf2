//! Writes the Fortran module `qrflow_c` from the Rust source of the C interface.
//!
//! A pointer to numbers becomes an assumed-size array, and a pointer to `c_int` a scalar. A comment
//! `// Fortran: a(n, n); t; y0(*)?` before an item gives other shapes, with `?` where C takes NULL.

use std::fmt::Write;

const WIDTH: usize = 116;
const HEAD: &str = "\
! Part of qrflow.f90, which includes it. Generated from src/ffi; `make header` rewrites it.
!
! The C interface as it stands, with checked callbacks. Leave out an optional argument where C takes NULL.
module qrflow_c
  use, intrinsic :: iso_c_binding
  implicit none (type, external)
  public

";
const TAIL: &str = "  end interface\n\ncontains\n\n  include 'qrflow_string.inc'\nend module qrflow_c\n";

/// The Fortran type of a Rust type that is passed by value or pointed to.
fn fortran_type(rust: &str) -> &'static str {
    match rust {
        "c_int" => "integer(c_int)",
        "i64" | "u64" => "integer(c_int64_t)",
        "f64" => "real(c_double)",
        "c_char" => "character(kind=c_char)",
        _ => "type(c_ptr)",
    }
}

fn declaration(name: &str, rust: &str, hints: &str) -> String {
    let hint = hints.split(';').map(str::trim).find(|hint| hint.split(['(', '?']).next() == Some(name));
    let optional = if hint.is_some_and(|hint| hint.ends_with('?')) { ", optional" } else { "" };
    let pointer =
        rust.strip_prefix("*const ").map(|to| (to, "in")).or(rust.strip_prefix("*mut ").map(|to| (to, "inout")));
    match pointer {
        None if rust.starts_with("qrflow_") => format!("procedure({rust}){optional} :: {name}"),
        None | Some(("qrflow" | "c_void", _)) => format!("{}, value :: {name}", fortran_type(rust)),
        Some((to, intent)) => {
            let usual = if to == "c_int" || to.starts_with('*') { name.to_owned() } else { format!("{name}(*)") };
            let shaped = hint.map_or(usual.as_str(), |hint| hint.trim_end_matches('?'));
            let intent = if name == "info" { "out" } else { intent };
            format!("{}, intent({intent}){optional} :: {shaped}", fortran_type(to))
        }
    }
}

/// Breaks a long statement at its commas.
fn fold(statement: &str, out: &mut String) {
    let mut length = 0;
    for piece in statement.split_inclusive(", ") {
        if length + piece.len() > WIDTH {
            out.push_str("&\n        ");
            length = 8;
        }
        out.push_str(piece);
        length += piece.len();
    }
    out.push('\n');
}

/// `signature` runs from the parameters' opening bracket to past the result.
fn interface(name: &str, signature: &str, hints: &str, out: &mut String) -> std::fmt::Result {
    let (parameters, rest) = signature[1..].split_once(')').expect("the parameters end");
    let parameters: Vec<_> = parameters.split(',').filter_map(|pair| pair.trim().split_once(": ")).collect();
    let result = rest.trim_start().strip_prefix("-> ").and_then(|rest| rest.split([',', '>', '{']).next());
    let kind = if result.is_some() { "function" } else { "subroutine" };
    let prefix = result.map_or(String::new(), |rust| format!("{} ", fortran_type(rust.trim())));
    let names: Vec<_> = parameters.iter().map(|(name, _)| *name).collect();
    fold(&format!("    {prefix}{kind} {name}({}) bind(c)", names.join(", ")), out);
    writeln!(out, "      import\n      implicit none (type, external)")?;
    // Sizes come before the arrays that use them.
    let mut lines: Vec<_> = parameters.iter().map(|(name, rust)| declaration(name, rust, hints)).collect();
    lines.sort_by_key(|line| line.ends_with(')'));
    lines.iter().try_for_each(|line| writeln!(out, "      {line}"))?;
    writeln!(out, "    end {kind} {name}")
}

pub fn module(source: &str, classic_codes: &[String]) -> Result<String, std::fmt::Error> {
    let (mut constants, mut callbacks, mut functions) = (String::new(), String::new(), String::new());
    let (mut hints, mut offset) = ("", 0);
    for line in source.split_inclusive('\n') {
        let item = &source[offset..];
        offset += line.len();
        let signature = |after: &str| &item[item.find(after).expect("it has parameters") + after.len()..];
        if let Some(text) = line.strip_prefix("// Fortran: ") {
            hints = text;
        } else if let Some((name, value)) = line.strip_prefix("pub const ").and_then(|rest| rest.split_once(": c_int"))
        {
            writeln!(constants, "  integer(c_int), parameter :: {name}{}", value.trim_end().trim_end_matches(';'))?;
        } else if let Some((name, _)) = line.strip_prefix("pub type ").and_then(|rest| rest.split_once(' ')) {
            interface(name, signature("\"C\" fn"), std::mem::take(&mut hints), &mut callbacks)?;
        } else if line.starts_with("pub ")
            && let Some((_, rest)) = line.split_once("\"C\" fn qrflow_")
        {
            let name = format!("qrflow_{}", rest.split('(').next().unwrap_or_default());
            interface(&name, signature(&name), std::mem::take(&mut hints), &mut functions)?;
        }
    }
    let mut codes = String::new();
    fold(&format!("  procedure(qrflow_classic_code), bind(c) :: {}", classic_codes.join(", ")), &mut codes);
    Ok(format!(
        "{HEAD}{constants}\n  abstract interface\n{callbacks}  end interface\n\n{codes}\n  interface\n{functions}{TAIL}"
    ))
}
