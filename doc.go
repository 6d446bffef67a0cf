// Package odontoceti is an embeddable library for Byzantine atomic broadcast.
// Validators build an uncertified DAG of signed blocks and read one total order off
// it, committing in two message delays. It tolerates Byzantine validators with less
// than a fifth of the stake.
//
// This package has no code. The library is:
//
//   - consensus: the Core, which runs one validator. Start there.
//   - consensus/chain: a blockchain on the Core, with signed headers, changing validators,
//     followers and light clients.
//   - consensus/metrics: a Prometheus collector.
//   - dag: the Committee, and blocks.
//   - crypto: keys, key files and digests.
//   - transport: TCP with mutual TLS, and an in-memory network.
//   - wal: a file log, and an in-memory log.
//   - committer: the commit rule, as pure functions.
//   - consensus/consensustest, transport/transporttest and wal/storagetest: help with
//     testing an application, a transport and a storage.
//
// The protocol is from Preston Vander Vos, "Odontoceti: Ultra-Fast DAG Consensus
// with Two Round Commitment" (UCL, 2025; arXiv 2510.01216).
package odontoceti
