//! Long lists, a page at a time.

use crate::error::Error;

const USUAL_SIZE: usize = 100;
const LARGEST_SIZE: usize = 1000;

pub(crate) struct PageRequest {
    pub(crate) size: Option<usize>,
    pub(crate) token: Option<String>,
}

pub(crate) struct Page<T> {
    pub(crate) items: Vec<T>,
    /// None on the last page.
    pub(crate) next_token: Option<String>,
}

impl PageRequest {
    /// How many items to fetch: one more than the page holds, to tell whether it is the last.
    pub(crate) fn count(&self) -> Result<usize, Error> {
        match self.size.unwrap_or(USUAL_SIZE) {
            size @ 1..=LARGEST_SIZE => Ok(size + 1),
            size => Err(Error::BadRequest(format!(
                "page_size is {size}, but must be from 1 to {LARGEST_SIZE}"
            ))),
        }
    }

    /// The key of the last item of the page before. A token is that in hexadecimal, so that it needs no escaping.
    pub(crate) fn last_key<K: std::str::FromStr>(&self) -> Result<Option<K>, Error> {
        let decode = |token: &String| {
            let byte = |at: usize| {
                u8::from_str_radix(token.get(at..at + 2)?, 16).ok().filter(|&byte| byte != 0)
            };
            String::from_utf8((0..token.len()).step_by(2).map(byte).collect::<Option<_>>()?)
                .ok()?
                .parse()
                .ok()
        };
        let unknown = || Error::BadRequest("page_token is not one that this list gave".into());
        self.token.as_ref().map(|token| decode(token).ok_or_else(unknown)).transpose()
    }

    pub(crate) fn page<T>(&self, mut items: Vec<T>, key: impl Fn(&T) -> String) -> Page<T> {
        let size = self.size.unwrap_or(USUAL_SIZE);
        let token = (items.len() > size)
            .then(|| key(&items[size - 1]).bytes().map(|byte| format!("{byte:02x}")).collect());
        items.truncate(size);
        Page { items, next_token: token }
    }
}
