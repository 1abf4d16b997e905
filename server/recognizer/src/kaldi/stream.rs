//! Kaldi's serialisation of tokens, numbers, vectors and matrices, in its binary and text forms.

use ndarray::{Array1, Array2};

pub(super) type Result<T> = std::result::Result<T, String>;

const CUT_OFF: &str = "it is cut off";

pub(super) struct Stream<'a> {
    rest: &'a [u8],
    binary: bool,
}

pub(super) fn unexpected(wanted: &str, found: &str) -> String {
    let found: String = found.chars().take(24).collect();
    format!("it is damaged, or not this kind of Kaldi file: expected {wanted}, but found {found:?}")
}

impl<'a> Stream<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Result<Self> {
        match bytes {
            [] => Err("it is empty".into()),
            [0x1f, 0x8b, ..] => Err("it is compressed: run gunzip on it".into()),
            [0, b'B', rest @ ..] => Ok(Self { rest, binary: true }),
            [0xef, 0xbb, 0xbf, rest @ ..] | rest => Ok(Self { rest, binary: false }),
        }
    }

    pub(super) fn is_binary(&self) -> bool {
        self.binary
    }

    fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..count).ok_or_else(|| CUT_OFF.into())
    }

    pub(super) fn token(&mut self) -> Result<&'a str> {
        self.rest = self.rest.trim_ascii_start();
        let length = self.rest.iter().position(u8::is_ascii_whitespace);
        let token = match length {
            Some(length) => self.take(length)?,
            // Only a closing tag or bracket can be known to be whole without the space after it.
            None if matches!(self.rest, [.., b'>' | b']']) || self.rest.starts_with(b"End") => {
                self.take(self.rest.len())?
            }
            None => return Err(CUT_OFF.into()),
        };
        if self.binary {
            self.take(1)?;
        }
        Ok(str::from_utf8(token).unwrap_or("binary data"))
    }

    pub(super) fn expect(&mut self, wanted: &str) -> Result<()> {
        let found = self.token()?;
        if found == wanted { Ok(()) } else { Err(unexpected(wanted, found)) }
    }

    fn raw_integer(&mut self) -> Result<i32> {
        self.take(4).map(|bytes| i32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]))
    }

    pub(super) fn integer(&mut self) -> Result<i32> {
        if !self.binary {
            return self.token().and_then(|token| parse("an integer", token));
        }
        // The size comes first, negated for an unsigned type.
        match self.take(1)?[0] as i8 {
            4 | -4 => self.raw_integer(),
            _ => Err(unexpected("an integer", "other data")),
        }
    }

    pub(super) fn unsigned(&mut self) -> Result<u32> {
        self.integer().and_then(not_negative)
    }

    pub(super) fn float(&mut self) -> Result<f32> {
        if !self.binary {
            return self.token().and_then(|token| parse("a number", token));
        }
        match self.take(1)?[0] {
            size @ (4 | 8) => Ok(self.raw_floats(1, size.into())?[0]),
            _ => Err(unexpected("a number", "other data")),
        }
    }

    fn raw_floats(&mut self, count: usize, size: usize) -> Result<Vec<f32>> {
        let bytes = self.take(count.saturating_mul(size))?;
        Ok(match size {
            4 => bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect(),
            _ => {
                bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes) as f32).collect()
            }
        })
    }

    /// The text between `[` and `]`.
    fn bracketed(&mut self) -> Result<&'a str> {
        self.rest = self.rest.trim_ascii_start();
        if !self.rest.starts_with(b"[") {
            return Err(unexpected("[", self.token()?));
        }
        let length = self.rest.iter().position(|&byte| byte == b']').ok_or(CUT_OFF)?;
        str::from_utf8(&self.take(length + 1)?[1..length])
            .map_err(|_| unexpected("numbers", "binary data"))
    }

    pub(super) fn integers(&mut self) -> Result<Vec<i32>> {
        if !self.binary {
            return self
                .bracketed()?
                .split_whitespace()
                .map(|token| parse("an integer", token))
                .collect();
        }
        let count = self.unsigned()?;
        (0..count).map(|_| self.raw_integer()).collect()
    }

    /// The size of a value, from the tag of a binary vector or matrix.
    fn precision(&mut self, single: &str, double: &str) -> Result<usize> {
        match self.token()? {
            tag if tag == single => Ok(4),
            tag if tag == double => Ok(8),
            tag => Err(unexpected(single, tag)),
        }
    }

    pub(super) fn vector(&mut self) -> Result<Array1<f32>> {
        if !self.binary {
            return self
                .bracketed()?
                .split_whitespace()
                .map(|token| parse("a number", token))
                .collect();
        }
        let (size, count) = (self.precision("FV", "DV")?, self.unsigned()?);
        self.raw_floats(count as usize, size).map(Array1::from)
    }

    pub(super) fn matrix(&mut self) -> Result<Array2<f32>> {
        let (rows, columns, values) = if self.binary {
            let (size, rows, columns) =
                (self.precision("FM", "DM")?, self.unsigned()? as usize, self.unsigned()? as usize);
            (rows, columns, self.raw_floats(rows.saturating_mul(columns), size)?)
        } else {
            let text = self.bracketed()?;
            let widths: Vec<usize> = text
                .split(['\n', '\r'])
                .map(|row| row.split_whitespace().count())
                .filter(|&width| width > 0)
                .collect();
            if widths.iter().any(|&width| width != widths[0]) {
                return Err("it is damaged: the rows of a matrix differ in length".into());
            }
            let values = text
                .split_whitespace()
                .map(|token| parse("a number", token))
                .collect::<Result<_>>()?;
            (widths.len(), widths.first().copied().unwrap_or(0), values)
        };
        let matrix = Array2::from_shape_vec((rows, columns), values).ok();
        matrix
            .filter(|matrix| !matrix.is_empty())
            .ok_or_else(|| "it is damaged: a matrix is empty".into())
    }
}

pub(super) fn parse<T: std::str::FromStr>(wanted: &str, token: &str) -> Result<T> {
    token.parse().map_err(|_| unexpected(wanted, token))
}

pub(super) fn not_negative(value: i32) -> Result<u32> {
    value.try_into().map_err(|_| unexpected("a count or an index", &value.to_string()))
}
