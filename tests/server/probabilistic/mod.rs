//! Bloom and cuckoo filters, count-min and top-k sketches, and t-digests. A sample of RedisBloom's replies is compared in
//! `differential/modules`; here is what that cannot show.

mod keys;
mod limits;
mod persistence;
mod replies;

struct Sketch {
    key: &'static str,
    kind: &'static str,
    category: &'static str,
    create: &'static str,
    /// A command that changes it, but for its last words.
    add: &'static str,
    event: &'static str,
    read: &'static str,
}

#[rustfmt::skip]
const SKETCHES: [Sketch; 5] = [
    Sketch {
        key: "bloom", kind: "MBbloom--", category: "bloom", create: "BF.RESERVE bloom 0.01 50000",
        add: "BF.MADD bloom", event: "bf.add", read: "BF.MEXISTS bloom 1 2 3",
    },
    Sketch {
        key: "cuckoo", kind: "MBbloomCF", category: "cuckoo", create: "CF.RESERVE cuckoo 50000",
        add: "CF.INSERT cuckoo ITEMS", event: "cf.add", read: "CF.MEXISTS cuckoo 1 2 3",
    },
    Sketch {
        key: "counts", kind: "CMSk-TYPE", category: "cms", create: "CMS.INITBYDIM counts 5000 4",
        add: "CMS.INCRBY counts", event: "cms.incrby", read: "CMS.QUERY counts 1 2 3",
    },
    Sketch {
        key: "top", kind: "TopK-TYPE", category: "topk", create: "TOPK.RESERVE top 5 3000 2 0.9",
        add: "TOPK.ADD top", event: "topk.add", read: "TOPK.LIST top WITHCOUNT",
    },
    Sketch {
        key: "digest", kind: "TDIS-TYPE", category: "tdigest", create: "TDIGEST.CREATE digest",
        add: "TDIGEST.ADD digest", event: "tdigest.add", read: "TDIGEST.QUANTILE digest 0 0.5 1",
    },
];

fn numbers(range: std::ops::Range<u32>) -> String {
    range.map(|number| format!(" {number}")).collect()
}
