package format

import "time"

// These are the sizes and durations that all nodes of a chain share, so none of them may change. Package tuning has the
// constants on which nodes need not agree.
const (
	// defaultInterval makes ten blocks a second, each of which costs two or three syncs and a signature.
	defaultInterval = 100 * time.Millisecond
	// minInterval leaves time for those syncs, and maxInterval keeps sums of times far from overflow.
	minInterval = 10 * time.Millisecond
	maxInterval = time.Hour

	// defaultBlockBytes holds two of the largest transactions from each of 127 validators.
	defaultBlockBytes = 64 << 20
	// mostSharers is the most validators for whose shares Genesis.MaxBlockBytes must have room. Further validators make
	// blocks larger, so that a committee can grow although the genesis is fixed. The defaults of a chain and of the
	// ABCI bridge have room for this many.
	mostSharers = 100
	// maxBlockBytes keeps the size of a body within an int of 32 bits.
	maxBlockBytes = 1 << 30

	// transactionOverhead is what a transaction is charged beyond its bytes, so that tiny ones
	// cannot take much more memory than they pay for.
	transactionOverhead = 32

	// maxCommits makes a block due even if it is empty. Only blocks let a Core's log be trimmed, and
	// a faulty validator can cause commits for ever.
	maxCommits = 10_000

	// defaultWindow is at least a minute at the default interval, which outlasts a client's retries.
	defaultWindow = 600
	// minWindow is more than the number of blocks that go by while a transaction is being ordered. maxWindow leaves
	// room for 100 transactions in a block.
	minWindow = 16
	maxWindow = 100_000
	// minWindowTime is the least time that a window may span. It is longer than ordering takes across continents. With
	// a shorter window, the stamps of a distant validator would always be stale.
	minWindowTime = 1500 * time.Millisecond
	// windowTransactions is how many transactions the blocks of a window have room for together. Every node keeps their
	// hashes in memory. The least charge of [Rules.Weigh] is rounded down, so with a small Genesis.MaxBlockWeight there
	// may be nearly twice as many.
	windowTransactions = 10_000_000
	// maxBlockWeight keeps the sum of the weights of thousands of blocks within 64 bits.
	maxBlockWeight = 1 << 50
	// MaxOutcomeBytes keeps the size of a block's receipts within an int of 32 bits.
	MaxOutcomeBytes = 1 << 10
	// maxReceiptsBytes is an upper bound on the size of a block's receipts. The conversion compiles only if the bound
	// fits an int32.
	maxReceiptsBytes = uint32(int32(2 * windowTransactions / minWindow * (leastReceiptBytes + MaxOutcomeBytes)))

	// defaultEpochLength is long enough that the start of an epoch is a small part of the epoch. At the start, ordering
	// pauses for up to a second, and the new Core may shun a distant validator for five seconds. With epochs of one
	// minute, that would raise such a validator's mean latency by over a fifth.
	defaultEpochLength = 2 * time.Minute
	// maxEpochLength keeps sums of times far from overflow.
	maxEpochLength = 365 * 24 * time.Hour

	// maxValidators is the size of the largest committee.
	maxValidators = 1024
	// maxAddrBytes holds any name of a host.
	maxAddrBytes = 255
	// maxHeaderBytes holds the header of the largest committee, with the longest addresses.
	maxHeaderBytes = 512 << 10
	// MaxForkBytes limits the proof of a fork. It has room for three of the largest headers, and for tens of thousands
	// of usual links.
	MaxForkBytes = 16 << 20
	// bodySlack is the most by which a body can exceed [Epoch.BlockBytes]: the lengths of its three lists, and for each
	// validator one entry as a participant and one piece of evidence.
	bodySlack = 3*lengthBytes + maxValidators*(authorBytes+lengthBytes+evidenceBytes)
)

// These are the sizes of encoded fields.
const (
	lengthBytes    = 4
	authorBytes    = 2
	signatureBytes = 64
	evidenceBytes  = 214
	debtBytes      = authorBytes + 8
	// leastValidatorBytes are a key, a stake and an empty address.
	leastValidatorBytes = 32 + 8 + lengthBytes
)
