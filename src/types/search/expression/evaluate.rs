//! Walks the tree of an expression for one row.

use std::cmp::Ordering;

use super::call::{Call, Row, Work};
use super::syntax::{Node, Operator};
use super::value::Value;

pub fn evaluate(
    root: &Node,
    properties: &[Box<[u8]>],
    row: &dyn Row,
    work: &Work,
) -> Result<Value, String> {
    Evaluation { properties, row, work }.value(root)
}

struct Evaluation<'a> {
    properties: &'a [Box<[u8]>],
    row: &'a dyn Row,
    work: &'a Work,
}

impl Evaluation<'_> {
    fn value(&self, node: &Node) -> Result<Value, String> {
        match node {
            Node::Literal(value) => Ok(value.clone()),
            Node::Property(place) => self.property(*place),
            Node::Not(inner) => Ok((!self.value(inner)?.is_true()).into()),
            Node::Chain(first, rest) => {
                rest.iter().try_fold(self.value(first)?, |left, (operator, right)| {
                    self.operate(&left, *operator, right)
                })
            }
            Node::Exists(inner) => match **inner {
                Node::Property(place) => Ok(self.row.get(place).is_some().into()),
                _ => self.value(inner).map(|_| true.into()),
            },
            Node::Case(nodes) => {
                let [condition, then, otherwise] = &**nodes;
                self.value(if self.value(condition)?.is_true() { then } else { otherwise })
            }
            Node::Call(function, args) => {
                let args = args.iter().map(|arg| self.input(arg)).collect::<Result<Vec<_>, _>>()?;
                let (name, row, work) = (function.name, self.row, self.work);
                (function.run)(&Call { name, args: &args, row, work })
            }
        }
    }

    /// A value of which every byte may be read.
    fn input(&self, node: &Node) -> Result<Value, String> {
        let value = self.value(node)?;
        self.work.spend(value.size_bytes()).map(|()| value)
    }

    fn property(&self, place: usize) -> Result<Value, String> {
        self.row.get(place).cloned().ok_or_else(|| {
            format!(
                "SEARCH_VALUE_NOT_FOUND Could not find the value for a parameter name, \
                 consider using EXISTS if applicable for {:.128}",
                String::from_utf8_lossy(&self.properties[place])
            )
        })
    }

    fn operate(&self, left: &Value, operator: Operator, right: &Node) -> Result<Value, String> {
        let order = || Ok::<_, String>(left.compare(&self.input(right)?));
        Ok(match operator {
            Operator::Or => (left.is_true() || self.value(right)?.is_true()).into(),
            Operator::And => (left.is_true() && self.value(right)?.is_true()).into(),
            Operator::Equal => (order()? == Some(Ordering::Equal)).into(),
            Operator::NotEqual => (order()? != Some(Ordering::Equal)).into(),
            Operator::Order(holds) => holds(order()?.ok_or("Error converting string")?).into(),
            Operator::Arithmetic(compute) => {
                let operands = left.to_number().zip(self.value(right)?.to_number());
                let (left, right) =
                    operands.ok_or("SEARCH_NUMERIC_VALUE_INVALID Invalid numeric value")?;
                Value::Number(compute(left, right))
            }
        })
    }
}
