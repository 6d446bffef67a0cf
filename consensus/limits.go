package consensus

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// The defaults of Config that do not come from the engine.
const (
	// defaultQueueBytes is eight full blocks of the default size. That takes a burst, and a
	// longer queue would mostly add latency.
	defaultQueueBytes = 8 << 20
	// defaultRetainBytes lets a peer that was down for a while catch up without a checkpoint.
	defaultRetainBytes = 1 << 30
)

// The bounds of Config lie far outside any useful setting. They catch a mistake of units, and
// keep the sums and multiples of the settings from overflowing.
const (
	minLeaderTimeout   = time.Millisecond
	maxLeaderTimeout   = time.Hour
	minRoundInterval   = time.Microsecond
	maxRoundInterval   = time.Minute
	minRetryInterval   = time.Millisecond
	maxRetryInterval   = time.Minute
	maxCertificateRate = 1_000_000
	maxQueueBytes      = 1 << 30
	maxRetainBytes     = 1 << 62
)

// The log.
const (
	// Once appendBytes of records wait, they are appended though no sync is due. The next sync
	// then has less to write.
	appendBytes = 256 << 10
	// Once backlogBytes of records wait, no message is taken until the storage has caught up.
	// That bounds the memory behind a slow disk.
	backlogBytes = 32 << 20
	// trimInterval is the least time between two trims. Each searches the log, and an
	// application may call Release for every commit.
	trimInterval = time.Second
)

// The queues of each peer.
const (
	// A peer's messages that wait to be verified have at most mostInboxBytes. That holds a whole answer to
	// a catch-up request, and the blocks that come unasked meanwhile.
	mostInboxBytes = 12 << 20
	// In a large committee a peer is asked for less at once, and sends less unasked. It then gets its part of
	// allInboxBytes, but room for inboxBlocks of the largest blocks.
	allInboxBytes = 384 << 20
	inboxBlocks   = 6
	// messageOverhead is what a message in the inbox is charged beyond its bytes, so that tiny
	// messages cannot hold far more memory than the inbox has room for.
	messageOverhead = 256

	// jobBytes bounds the answers that are owed to a peer, in each of the two queues of jobs.
	jobBytes = 256 << 10
	// A job that sends blocks by name is charged for its memory: jobOverhead, and positionBytes for each block.
	jobOverhead   = 1 << 10
	positionBytes = 8
	// bulkJobCost lets only four jobs wait that read much of the log, since each is costly to serve.
	bulkJobCost = jobBytes / 4
)

// The copies of submitted transactions.
const (
	// arenaBytes are allocated at once for many small transactions.
	arenaBytes = 64 << 10
	// A transaction above maxArenaTransaction gets memory of its own, so that at most an
	// eighth of an arena is left unused.
	maxArenaTransaction = arenaBytes / 8
)

func inboxBytes(c *dag.Committee) int {
	largest := c.Params().MaxPayloadBytes + limits.Message - limits.Payload
	return min(max(allInboxBytes/c.Size(), inboxBlocks*largest), mostInboxBytes)
}

// stuckAfter is how long a call of the storage or the signer may last before [Status] reports it as
// stuck. By then a round has timed out, with time to spare for a retry, so the call is more than slow.
func (c *Config) stuckAfter() time.Duration { return c.LeaderTimeout + 2*c.RetryInterval }
