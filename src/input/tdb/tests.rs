//! Tests of reading databases. Their values can be worked out on paper.

use proptest::prelude::*;

use super::*;
use crate::expr::Expr;
use crate::testing::proptest_config;

const DATABASE: &str = "$ A comment, with a ! and an é.
 ELEMENT VA VACUUM 0 0 0 !  Elem A BCC 1 0 0 !
 DATABASE_INFO 'The next line is no command:
   Phase diagrams by nobody' !
 FUNCT HOT 298.15 -10*T+COLD#; 500 Y 1.0E+03*T**(-1)
     +2*T*LN(T); 6000 N REF1 !
 fun cold ,, 4D2;,,N ! a remark
 type_def & GES A_P_D BCC MAGNETIC -1.0 4.0E-01 !
 PHASE BCC %& 2 2 3 !
 CONST BCC :A%,B, C,D : VA,N : !
 PARA G(BCC,A:VA;0) 298.15 +HOT; 6000 N !
 PARA G(BCC,B:VA) 0; N !
 PARA G(BCC,C:VA;0) 1 0; N !
 PARA G(BCC,A:N;0) 1 1E9; N !
 PARA G(BCC,A,D:VA;0) 1 UNDEFINED; N !
 PARA L(BCC,B,A:VA;1) 1 1000; 6000 N !
 PARA G(BCC,A,B,C:VA;0) 1 100; 6000 N !
 PARA TC(BCC,B:VA;0) 1 1043; 6000 N !
 PARA MQ(BCC&B,*:VA),, -R*T;,,N !
";

/// The phase BCC of A, B and C, at the fractions 0.5, 0.3 and 0.2.
fn read(text: &str, kelvin: f64) -> Result<Solution> {
    let elements = ["a", "B", "C"].map(String::from);
    Database::parse(text)?.solution("bcc", &elements, &[0.5, 0.3, 0.2].map(Expr::from), &kelvin.into())
}

#[track_caller]
fn assert_is(value: &Expr, expected: f64) {
    assert!((value.constant().unwrap() - expected).abs() < 1e-9, "{value:?}, not {expected}");
}

#[test]
fn a_phase_is_the_weighted_sum_of_its_parameters() {
    // The elements of the binary parameter count in alphabetical order.
    let interactions = 0.5 * 0.3 * (0.5 - 0.3) * 1000.0 + 0.03 * 100.0;
    let cold = read(DATABASE, 400.0).unwrap();
    assert_is(&cold.gibbs_energy, 0.5 * (-4000.0 + 400.0) + interactions);
    assert_is(
        &read(DATABASE, 1000.0).unwrap().gibbs_energy,
        0.5 * (1.0 + 2000.0 * 1000f64.ln()) + interactions,
    );
    assert_eq!(cold.atoms_per_formula, 2.0);
    assert_is(&cold.magnetism.unwrap().curie_temperature, 0.3 * 1043.0);
    assert!(cold.mobility_exponents[0].is_none());
    assert_is(cold.mobility_exponents[1].as_ref().unwrap(), -8.3145 * 400.0);

    // With a higher order, each ternary parameter belongs to one element.
    let asymmetric = read(&format!("{DATABASE} PARA G(BCC,A,B,C:VA;2) 1 1000; N !"), 400.0).unwrap();
    assert_is(&(asymmetric.gibbs_energy - &cold.gibbs_energy), 0.03 * (0.5 * 100.0 + 0.2 * 1000.0 - 100.0));

    let extracted = read(&cold.extract.join("\n"), 400.0).unwrap();
    assert!(extracted.gibbs_energy == cold.gibbs_energy && extracted.extract == cold.extract);
}

#[test]
fn a_fault_is_refused_with_its_line_and_its_cause() {
    let cases = [
        ("4D2;,,N", "HOT;,,N", "line 5: functions call each other in a cycle: HOT → COLD → HOT"),
        ("+HOT;", "+WARM;", "line 11: no FUNCTION defines `WARM`"),
        ("+HOT;", "+HOT*;", "line 11: `+HOT*` is no expression"),
        ("1 1000; 6000 N !", "1 1000; 6000 N", "line 16: this command runs into the next"),
        ("PARA L(", "PRAA L(", "line 16: `PRAA` is no command"),
        ("-R*T;,,N !", "-R*T", "line 19: the file ends"),
        ("B,A:VA;1)", "B,A;1)", "line 16: the name of this parameter is damaged"),
        ("VA,N :", "VA,B :", "BCC cannot be modelled, since these elements occupy 2"),
        ("MAGNETIC -1.0 4.0E-01", "DIS_PART FCC", "BCC cannot be modelled, since it is an ordered phase"),
        ("B, C,D", "B,D", "BCC does not dissolve C"),
        ("G(BCC,C:VA;0)", "G(FCC,C:VA;0)", "no parameter G for pure C"),
        ("PHASE BCC", "PHASE BCC_A2", "it has no phase BCC"),
    ];
    for (right, wrong, expected) in cases {
        let error =
            read(&DATABASE.replace(right, wrong), 400.0).err().unwrap_or_else(|| panic!("{wrong} is read"));
        assert!(error.cause.contains(expected), "{}", error.cause);
    }
}

proptest! {
    #![proptest_config(proptest_config(2000))]

    #[test]
    fn a_damaged_database_is_read_or_refused(
        changes in prop::collection::vec((any::<prop::sample::Index>(), "[ !$;:,()*&#.0-9A-Yé\n+-]{0,2}"), 1..4),
    ) {
        let mut signs: Vec<String> = DATABASE.chars().map(String::from).collect();
        for (position, replacement) in changes {
            *position.get_mut(&mut signs) = replacement;
        }
        crate::fuzzing::database(signs.concat().as_bytes());
    }
}
