//! Ids as people see them: short enough for a table, and still accepted by every command.

use praxis_worm::bundle::BundleId;

/// The time and six hex digits, so that an id which is not shown, or is stored later, is unlikely to share them.
const SHORTEST: usize = 23;

/// Shortens each of a set of ids as far as it stays unlike the others.
pub struct ShortIds<'a>(Vec<&'a str>);

impl<'a> ShortIds<'a> {
    /// `ids` are all that are known, of bundles and of watched trails.
    pub fn among(ids: impl IntoIterator<Item = &'a BundleId>) -> Self {
        let mut ids: Vec<_> = ids.into_iter().map(BundleId::as_str).collect();
        ids.sort_unstable();
        ids.dedup();
        Self(ids)
    }

    pub fn of<'b>(&self, id: &'b BundleId) -> &'b str {
        let id = id.as_str();
        let before = self.0[..self.0.partition_point(|other| *other < id)].last();
        let after = self.0.get(self.0.partition_point(|other| *other <= id));
        let shared = |other: &&str| other.bytes().zip(id.bytes()).take_while(|(a, b)| a == b).count();
        let longest_shared = before.map_or(0, shared).max(after.map_or(0, shared));
        &id[..SHORTEST.max(longest_shared + 1)]
    }
}

/// An id that is shown by itself.
pub fn short(id: &BundleId) -> &str {
    &id.as_str()[..SHORTEST]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_grows_only_as_far_as_a_neighbour_makes_it() {
        let id = |hex: &str| BundleId::try_from(format!("20260314T080000Z-{hex:0<32}")).unwrap();
        let ids = [id("abcdef012"), id("1"), id("abcdef013"), id("1"), id(""), id(&format!("{:0>32}", 1))];
        let short = ShortIds::among(&ids);
        let digits = ids.each_ref().map(|id| &short.of(id)[17..]);
        assert_eq!(digits[..4], ["abcdef012", "100000", "abcdef013", "100000"]);
        assert_eq!([digits[4].len(), digits[5].len()], [32, 32]);
    }
}
