//! `+`, `-` and `*` on operators, by value or by reference.

use std::ops::{Add, Mul, Neg, Sub};

use crate::{Expression, Operator};

fn sum(left: &Operator, right: &Operator) -> Operator {
    let terms = |operator: &Operator| {
        if let Ok(Expression::Sum(terms)) = operator.expression() { terms.clone() } else { vec![operator.clone()] }
    };
    Operator::new(Expression::Sum([terms(left), terms(right)].concat())).sampled_like(left).sampled_like(right)
}

fn difference(left: &Operator, right: &Operator) -> Operator {
    sum(left, &-right)
}

fn product(left: &Operator, right: &Operator) -> Operator {
    let factors = |operator: &Operator| {
        if let Ok(Expression::Product(factors)) = operator.expression() {
            factors.clone()
        } else {
            vec![operator.clone()]
        }
    };
    Operator::new(Expression::Product([factors(left), factors(right)].concat())).sampled_like(left).sampled_like(right)
}

macro_rules! binary {
    ($trait:ident, $method:ident, $function:ident) => {
        binary!($trait, $method, $function, Operator, Operator);
        binary!($trait, $method, $function, Operator, &Operator);
        binary!($trait, $method, $function, &Operator, Operator);
        binary!($trait, $method, $function, &Operator, &Operator);
    };
    ($trait:ident, $method:ident, $function:ident, $left:ty, $right:ty) => {
        impl $trait<$right> for $left {
            type Output = Operator;

            fn $method(self, right: $right) -> Operator {
                $function(&self, &right)
            }
        }
    };
}

binary!(Add, add, sum);
binary!(Sub, sub, difference);
binary!(Mul, mul, product);

macro_rules! scaling {
    ($operator:ty) => {
        impl Mul<$operator> for f32 {
            type Output = Operator;

            fn mul(self, operator: $operator) -> Operator {
                Operator::new(Expression::Scale(self, Operator::clone(&operator)))
            }
        }

        impl Neg for $operator {
            type Output = Operator;

            fn neg(self) -> Operator {
                -1.0 * self
            }
        }
    };
}

scaling!(Operator);
scaling!(&Operator);
