// Package tuning names each duration and size that a node of a chain chooses for itself, and gives its reason. It also
// lists the chain's policies. Nodes may differ in all of these. The values on which all nodes must agree are in
// format/limits.go.
package tuning

import "time"

// AnswerTimeout is how long a source or a peer has to answer a small request. It allows for a new
// connection across continents, with a lost packet or two.
const AnswerTimeout = 5 * time.Second

// Blocks and their headers.
const (
	// MaxUnsigned is how many blocks a validator may apply beyond the last signed header. At the
	// least interval that is over a second, so signatures that cross continents hold up nothing.
	MaxUnsigned = 128
	// SignatureHeights is how far beyond the last signed header signatures are kept. A peer may be
	// MaxUnsigned beyond a header that is itself that far beyond the node's.
	SignatureHeights = 2 * MaxUnsigned
	// MaxWeak is for how many signed headers signatures are still collected, to make them strong. An older one becomes so through a later.
	MaxWeak = MaxUnsigned
	// SignatureRepeat is the time between repeats of a signature, which may have been lost. It is more than
	// a round trip across continents.
	SignatureRepeat = 500 * time.Millisecond
	// SignerRetry spares a signer that has failed, and lets one that is mended soon be of use.
	SignerRetry = 500 * time.Millisecond
	// SigningAfterDivergence is how long a node that has diverged goes on sending its signatures. If all nodes differ,
	// only those signatures tell the others, so they are repeated twice.
	SigningAfterDivergence = 2 * SignatureRepeat

	// PartBytes is the most of a body in one record, and so what a stuck reader of a feed holds.
	PartBytes = 256 << 10
	// PlainBlocks is how many blocks without outcomes may have receipts that are not synced. A start may have to read that many again.
	PlainBlocks = 64
	// RetainBlocks is the default of Config.RetainBlocks: 100 seconds of a busy chain, enough for a restart.
	RetainBlocks = 1000
)

// The Core of an epoch.
const (
	// TimeLag is the default of its MaxTimeLag: more than a round takes across continents.
	TimeLag = 500 * time.Millisecond
	// LeastTickWait lets the builder take the commit of one tick before the next is sent.
	LeastTickWait = 2 * time.Millisecond
	// SummonsTime is the longest that a validator ticks for a peer's transaction that does not come. It is about
	// twice what an idle committee takes to commit one across continents.
	SummonsTime = time.Second
	// TickRepeat is the time between two ticks meanwhile. It is less than a round across continents,
	// also with overlap, so that each own block has one.
	TickRepeat = 20 * time.Millisecond
	// InspectInterval is the time between two looks at its status and its evidence. Each takes the
	// Core's lock, and nothing that they find is more urgent.
	InspectInterval = 500 * time.Millisecond
	// KeptDepths is how many depths of rounds its log keeps before the last signed block. A
	// checkpoint needs one, and the other is for a peer whose last signed block is older.
	KeptDepths = 2
	// ProposalBytes is about the most that the Core is given at once. The machine takes a step for each such batch.
	ProposalBytes = 256 << 10
)

// Checkpoints.
const (
	// CheckpointDelay comes before making a checkpoint for a peer. It limits how often a peer can
	// cause the reading and the signatures that one costs.
	CheckpointDelay = 500 * time.Millisecond
	// CheckpointKept is how long a checkpoint is kept after a peer has asked for a piece of it.
	// That peer has given up by then.
	CheckpointKept = time.Minute
	// CatchUpTime is how long a Core has at first to reach a commit that is signed, before the node asks
	// for a checkpoint. It allows for a lost request or two. It doubles with each checkpoint that has not
	// let the Core catch up, up to LongestCatchUpTime, so that a slow link is not filled with them.
	CatchUpTime        = time.Second
	LongestCatchUpTime = time.Minute
	// CheckpointTurn is how long the first peer that is asked has for a whole checkpoint. It allows for
	// CheckpointDelay, and for a few round trips across continents. It doubles with each peer that
	// is too slow, up to LongestCheckpointTurn, in which the largest crosses a slow link. It halves
	// with each that answers or refuses in time.
	CheckpointTurn        = 2 * time.Second
	LongestCheckpointTurn = 10 * time.Minute
	// CheckpointBytesPerBlock limits a checkpoint, for each block of a depth of rounds. An honest
	// one has about 130, and twins may add to that.
	CheckpointBytesPerBlock = 1024
)

// The mesh.
const (
	// A validator stays a peer for PeerEpochs, counting its last, and for at least PeerTime. One
	// that was down for so many epochs still finds its peers, and one that has left has time to
	// hand over its queue, however short the epochs are.
	PeerEpochs = 8
	PeerTime   = time.Minute

	// ReplyBytes is about the most that one request or reply carries. Peers take a piece of a
	// checkpoint that is shorter for the last, so this one must not change.
	ReplyBytes = 1 << 20
	// ReasonLength is how many characters of a refusal's reason are sent or shown.
	ReasonLength = 200

	// A request is repeated after FirstRepeat, which is about a round trip across continents. One
	// that moves bulk, in either direction, gets FirstBulkRepeat for the transfer. Each repeat
	// then waits twice as long, up to LongestRepeat.
	FirstRepeat     = 250 * time.Millisecond
	FirstBulkRepeat = time.Second
	LongestRepeat   = time.Minute
	// A request that moves bulk also waits BulkPatience times as long as the last such one took. On a narrow
	// link each would otherwise be answered twice. A share of a link that is busy varies by about so much.
	BulkPatience = 3

	// PeerRequests is how many requests of one peer may wait. An honest peer has at most one of each of these under
	// way: a poll, a query for the ends of epochs, a feed, a strong feed, receipts, a checkpoint, leftovers, a catalog,
	// and the header or a part of a snapshot.
	PeerRequests = 9
	// After each answer a peer waits PeerRest, and PeerRestPerByte for the request and the
	// answer. That holds it to 100 requests and 32 MiB a second.
	PeerRest        = 10 * time.Millisecond
	PeerRestPerByte = 30 * time.Nanosecond
)

// Following feeds.
const (
	// HeaderPollInterval is the time between two requests for a newest header, each to the next supplier.
	// It is how soon a node can notice that it is behind, and costs one header each time.
	HeaderPollInterval = 500 * time.Millisecond
	// EpochSearchInterval is the time between two queries for a new epoch by a node that is behind. It adds to the
	// pause at the start of an epoch whose quorum needs the node, and costs a few empty answers each time.
	EpochSearchInterval = 125 * time.Millisecond
	// FeedTurn is how long a node has at first to reach a height that it was shown. It is more than
	// a round trip across continents.
	FeedTurn = 500 * time.Millisecond
	// Turns grow to LongFeedTurn while they bring blocks, since longer ones would save little on
	// changing. They grow to LongestFeedTurn while they bring none, since one must last for the largest block.
	LongFeedTurn    = 8 * time.Second
	LongestFeedTurn = time.Hour
	// CoreTurns is for how many turns the feeds pause after one has not got ahead of the Core. Useless feeds then take
	// only a small part of a slow link, and a faulty peer's feed delays the next by only a few turns.
	CoreTurns = 4
	// ForkCheckTurn is how long one supplier's strong headers are read, before the next one's are compared with the node's.
	// Each turn costs the last headers of PeerEpochs, and a fork that is found some seconds later does no more harm.
	ForkCheckTurn = 5 * time.Second
	// EntriesPerStep is the most entries of one feed that are verified in one step of the machine,
	// so that a long feed holds up no signature.
	EntriesPerStep = 16
	// HeldBytes is the most that a strong Verifier holds of the entries that wait for a strong descendant, beside the first.
	HeldBytes = 64 << 20
	// PathBytes is the most that is held of the ends of epochs on the way to a snapshot. It is
	// enough for 200,000 epochs of six validators.
	PathBytes = 128 << 20
	// A backfill reads from BackfillPeers peers at once, a range of about RangeBytes from each. More peers would add
	// uplinks, but each may leave the node holding a block that is not whole. A range fits into one reply, and takes
	// several round trips on a narrow link.
	BackfillPeers = 4
	RangeBytes    = ReplyBytes / 2
	// RangePatience is how long the node waits for each ReplyBytes of its next block from a range, before it gives a feed a turn.
	// BackfillBytes of later blocks may wait, which at 20 Mbit/s keeps the other ranges busy for longer than that.
	RangePatience = 2 * FeedTurn
	BackfillBytes = 16 << 20
	// HeaderBytesPerValidator is about what a header takes in memory, with its signatures and perhaps a new epoch.
	HeaderBytesPerValidator = 512
	// ComplaintInterval keeps a supplier that fails at once from flooding the log.
	ComplaintInterval = 10 * time.Second
	// FailureMemory is how long the status of a node that has caught up shows a feed's failure. A source that
	// stays down is polled again sooner, so its error stays.
	FailureMemory = 30 * time.Second
)
