// Package tuning names each duration and size that a node of a chain chooses for itself, and gives the reason for its
// value. It also lists the chain's policies. Nodes may differ in all of these. The values on which all nodes must agree
// are in format/limits.go.
package tuning

import "time"

// AnswerTimeout is how long a source or a peer has to answer a small request. It allows for a new
// connection across continents, with a lost packet or two.
const AnswerTimeout = 5 * time.Second

// These constants are for blocks and their headers.
const (
	// MaxUnsigned is how many blocks a validator may apply beyond the last signed header. Even at the shortest interval
	// these blocks span over a second, so signatures that cross continents hold up nothing.
	MaxUnsigned = 128
	// SignatureHeights is how far beyond the last signed header signatures are kept. A peer may be MaxUnsigned blocks
	// beyond its last signed header, which may itself be that far beyond the node's.
	SignatureHeights = 2 * MaxUnsigned
	// MaxWeak is the number of weak headers for which signatures are still collected. An older weak header becomes
	// strong when one of its descendants does.
	MaxWeak = MaxUnsigned
	// SignatureRepeat is the time between repeats of a signature, which may have been lost. It is more than
	// a round trip across continents.
	SignatureRepeat = 500 * time.Millisecond
	// SignerRetry is the pause after a signer has failed. It spares the signer, and is short enough that a signer which
	// has recovered is soon used again.
	SignerRetry = 500 * time.Millisecond
	// SigningAfterDivergence is how long a node that has diverged goes on sending its signatures. If all nodes differ,
	// only those signatures tell the others, so they are repeated twice.
	SigningAfterDivergence = 2 * SignatureRepeat

	// PartBytes is the most of a body in one record, and so is the memory that a stalled reader of a feed ties up.
	PartBytes = 256 << 10
	// PlainBlocks is how many blocks of Format1 without outcomes may have receipts that are not synced. A start may
	// have to read that many blocks to compute their receipts again.
	PlainBlocks = 64
	// RetainBlocks is the default of Config.RetainBlocks: 100 seconds of a busy chain, enough for a restart.
	RetainBlocks = 1000
)

// These constants are for the Core of an epoch.
const (
	// TimeLag is the default of the Core's MaxTimeLag. It is more than a round takes across continents.
	TimeLag = 500 * time.Millisecond
	// LeastTickWait is the least wait before a tick. It lets the builder take the commit of one tick before the next
	// tick is sent.
	LeastTickWait = 2 * time.Millisecond
	// SummonsTime is the longest that a validator ticks for a peer's summons if the peer's transaction does not come.
	// It is about twice what an idle committee takes to commit a transaction across continents.
	SummonsTime = time.Second
	// TickRepeat is the time between two ticks for a summons. It is less than a round takes across continents, even
	// with overlap, so that each of the validator's DAG blocks has a tick.
	TickRepeat = 20 * time.Millisecond
	// InspectInterval is the time between two looks at the Core's status and evidence. Each look takes the Core's lock,
	// and nothing that it finds is urgent enough to look more often.
	InspectInterval = 500 * time.Millisecond
	// KeptDepths times Params.Depth is how many rounds the Core's log keeps before the last signed block. A checkpoint
	// needs one depth, and the other is for a peer whose last signed block is older.
	KeptDepths = 2
	// ProposalBytes is about the most that the Core is given at once. The machine takes a step for each such batch.
	ProposalBytes = 256 << 10
)

// These constants are for checkpoints.
const (
	// CheckpointDelay is the wait before a checkpoint is made for a peer. It limits how often a peer can cause the
	// reading and the signing that a checkpoint costs.
	CheckpointDelay = 500 * time.Millisecond
	// CheckpointKept is how long a checkpoint is kept after a peer has last asked for a piece of it. The peer has given
	// up by then.
	CheckpointKept = time.Minute
	// CatchUpTime is how long a Core has at first to reach the commit of a signed block, before the node asks for a
	// checkpoint. It allows for a lost request or two. The time doubles with each checkpoint that has not let the Core
	// catch up, up to LongestCatchUpTime, so that a slow link is not filled with checkpoints.
	CatchUpTime        = time.Second
	LongestCatchUpTime = time.Minute
	// CheckpointTurn is how long the first peer that is asked has to send a whole checkpoint. It allows for
	// CheckpointDelay, and for a few round trips across continents. The time doubles with each peer that is too slow,
	// up to LongestCheckpointTurn, in which the largest checkpoint crosses a slow link. It halves with each peer that
	// answers or refuses in time.
	CheckpointTurn        = 2 * time.Second
	LongestCheckpointTurn = 10 * time.Minute
	// CheckpointBytesPerBlock limits the size of a checkpoint, for each DAG block in Params.Depth rounds. An honest
	// checkpoint has about 130 bytes for each, and twins may add to that.
	CheckpointBytesPerBlock = 1024
)

// These constants are for the mesh.
const (
	// A validator stays a peer for PeerEpochs epochs, counting its last epoch, and for at least PeerTime. So a
	// validator that was down for that many epochs still finds its peers, and a validator that has left has time to
	// hand over its leftovers, however short the epochs are.
	PeerEpochs = 8
	PeerTime   = time.Minute

	// ReplyBytes is about the most that one request or reply carries. It must not change, because peers take any
	// shorter piece of a checkpoint to be the last piece.
	ReplyBytes = 1 << 20
	// ReasonLength is how many characters of a refusal's reason are sent or shown.
	ReasonLength = 200

	// A request is repeated after FirstRepeat, which is about a round trip across continents. A bulk request, which is
	// one that may be large or have a large reply, is first repeated after FirstBulkRepeat. Each further repeat waits
	// twice as long, up to LongestRepeat.
	FirstRepeat     = 250 * time.Millisecond
	FirstBulkRepeat = time.Second
	LongestRepeat   = time.Minute
	// A bulk request also waits BulkPatience times as long as the last bulk request to that peer took. On a narrow link
	// each request would otherwise be answered twice. The bandwidth that a request gets on a busy link varies by about
	// this factor.
	BulkPatience = 3

	// PeerRequests is how many requests of one peer may wait. An honest peer has at most one request of each of these
	// kinds under way: a poll, a query for the endings of epochs, a feed, a strong feed, receipts, a checkpoint,
	// leftovers, a catalog, and the header or a part of a snapshot.
	PeerRequests = 9
	// After each answer a peer must wait for PeerRest, plus PeerRestPerByte for each byte of the request and the
	// answer. That limits a peer to 100 requests and 32 MiB a second.
	PeerRest        = 10 * time.Millisecond
	PeerRestPerByte = 30 * time.Nanosecond
)

// These constants are for following feeds.
const (
	// HeaderPollInterval is the time between two requests for a newest header, each to the next supplier.
	// It is how soon a node can notice that it is behind, and costs one header each time.
	HeaderPollInterval = 500 * time.Millisecond
	// EpochSearchInterval is the time between two queries for a new epoch by a node that is behind. It adds to the
	// pause at the start of an epoch whose quorum needs the node, and costs a few empty answers each time.
	EpochSearchInterval = 125 * time.Millisecond
	// FeedTurn is how long a node has at first to reach a height that a supplier has shown it. It is more than a round
	// trip across continents.
	FeedTurn = 500 * time.Millisecond
	// Turns grow up to LongFeedTurn while they bring blocks, since longer turns would save little of the time that
	// changing suppliers costs. They grow up to LongestFeedTurn while they bring no block, since a turn must be long
	// enough for the largest block.
	LongFeedTurn    = 8 * time.Second
	LongestFeedTurn = time.Hour
	// CoreTurns is the number of turns for which the feeds pause after a feed has not got ahead of the Core. Useless
	// feeds then take only a small part of a slow link, and a faulty peer's feed delays the next feed by only a few
	// turns.
	CoreTurns = 4
	// ForkCheckTurn is how long one supplier's strong headers are read, before the next supplier's are compared with
	// the node's. Each turn costs the endings of PeerEpochs epochs, and a fork that is found some seconds later does no
	// more harm.
	ForkCheckTurn = 5 * time.Second
	// EntriesPerStep is the most entries of one feed that are verified in one step of the machine,
	// so that a long feed holds up no signature.
	EntriesPerStep = 16
	// HeldBytes is the most memory that a Verifier of strong headers uses for the entries that wait for a strong
	// descendant, not counting the first entry.
	HeldBytes = 64 << 20
	// PathBytes is the most memory that is used for the endings of the epochs on the way to a snapshot. It is enough
	// for 200,000 epochs of six validators.
	PathBytes = 128 << 20
	// A backfill reads from BackfillPeers peers at once, a range of about RangeBytes from each. More peers would add
	// bandwidth, but each peer may leave the node holding an incomplete block. A range fits into one reply, and takes
	// as long as several round trips on a narrow link.
	BackfillPeers = 4
	RangeBytes    = ReplyBytes / 2
	// RangePatience is how long the node waits for each ReplyBytes of its next block from a range, before it gives a
	// feed a turn. Up to BackfillBytes of later blocks may wait in memory, which at 20 Mbit/s keeps the other ranges
	// busy for longer than RangePatience.
	RangePatience = 2 * FeedTurn
	BackfillBytes = 16 << 20
	// HeaderBytesPerValidator is about how much memory a header takes for each validator, with its signatures and
	// perhaps a new epoch.
	HeaderBytesPerValidator = 512
	// ComplaintInterval is the least time between two complaints in the log, so that a supplier which fails at once
	// cannot flood the log.
	ComplaintInterval = 10 * time.Second
	// FailureMemory is how long the status of a node that has caught up shows a feed's failure. A source that stays
	// down is polled again within that time, so its error stays.
	FailureMemory = 30 * time.Second
)
