// Package consensus runs one validator of a committee. The application gives it transactions, which
// are opaque bytes, and reads commits from it. Every honest validator yields the same commits in
// the same order.
//
// The file docs/embedding.md is a guide to this package, and docs/concepts.md defines the terms. To
// build a blockchain, use package chain instead.
//
// # Starting
//
// A [Core] needs the committee, the validator's private key, a [Transport] that reaches the other
// validators, and a [Storage] for its log. Packages transport and wal provide the last two.
//
//	core, err := consensus.New(consensus.Config{
//		Committee: committee,
//		Signer:    key,
//		Transport: network,
//		Storage:   log,
//	})
//	...
//	go func() { stopped <- core.Run(ctx) }()
//
// The Core signs nothing until a quorum of the validators has answered it, which is more than four
// fifths of the stake. [Core.Status] says whom it is waiting for.
//
// # Submitting
//
// [Core.Submit] queues a transaction, and blocks while the queue is full. [Core.SubmitWait] also
// waits until the transaction is committed. Each submission is committed at most once. It is
// committed for certain unless the validator stops or is cut off, or the epoch ends first.
//
// # Applying
//
// [Core.Commits] yields each [Commit] after a given index. It reads those that are in the log, and
// then waits for new ones:
//
//	for commit, err := range core.Commits(ctx, lastApplied) {
//		if err != nil {
//			return err
//		}
//		for tx := range commit.Transactions() {
//			apply(tx)
//		}
//		store(commit.Index) // atomically with the effects of apply
//		core.Release(commit.Index)
//	}
//
// # Stopping and restarting
//
// To stop, cancel the context of [Core.Run] and wait for it to return. Then close the transport and
// the storage, since the Core closes neither.
//
// To restart, whether or not there was a crash, call [New] with the same storage, and pass the
// stored index to Commits. The Core fetches what it has missed from its peers. If they no longer
// have that, its state becomes [StateStranded], and it needs a [Config.Checkpoint].
//
// # What the application must do
//
//  1. Run each key in one process only, and always with the same storage. The log is what keeps a
//     validator from signing two blocks for one round. Never replace it with an older copy.
//  2. Store the index of the last commit that it has applied, atomically with that commit's
//     effects.
//  3. Ignore repeated and invalid transactions, in the same way on every validator. The same bytes
//     submitted twice are two transactions, and a faulty validator may propose anything that passes
//     [Config.Check].
//  4. Call [Core.Release] for commits that it will not read again, or the log grows for ever.
//
// # Going further
//
// [Core.Certificate] proves a commit to an outsider. [Core.Checkpoint] lets a validator start
// without the earlier commits. [Core.EndEpoch] hands over to the next committee. Package
// consensustest runs a whole committee inside a test, and package metrics reports a Core to
// Prometheus.
package consensus
