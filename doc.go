// Package odontoceti is a library for Byzantine atomic broadcast. Several parties, the validators,
// each submit transactions, and all of them read the transactions in the same order. This holds
// even if validators with less than a fifth of the stake crash or lie.
//
// In each round every validator signs a block of transactions, which names blocks of the round
// before. The blocks thus form a graph, from which every validator reads the same order. A block is
// normally committed after two message delays. The file docs/concepts.md follows one transaction
// through this graph, and has a glossary.
//
// This package has only examples. Start with one of these:
//
//   - Package consensus has the Core, which is the part of a validator that orders transactions.
//   - Package consensus/chain builds a blockchain on the Core, with signed headers, changing
//     validators, followers and light clients.
//
// Both use these packages:
//
//   - Package dag has the committee of validators, and their blocks.
//   - Package crypto has keys, key files and digests.
//   - Package transport connects validators over TCP, or in memory.
//   - Package wal keeps a validator's log in files, or in memory.
//   - Package committer has the rule that decides which blocks are committed.
//
// Packages consensus/metrics and consensus/chain/chainmetrics report to Prometheus. Packages
// consensus/consensustest, transport/transporttest and wal/storagetest help you test an
// application, a transport and a storage.
//
// The protocol is from Preston Vander Vos, "Odontoceti: Ultra-Fast DAG Consensus with Two Round
// Commitment" (UCL, 2025; arXiv 2510.01216).
package odontoceti
