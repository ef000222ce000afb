//! Idempotent producers: `XADD IDMP`.
