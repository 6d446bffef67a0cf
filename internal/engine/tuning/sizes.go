package tuning

// Distances in the DAG. They count the rounds of one strand.
const (
	// LaggingRounds is how far ahead the peers can be before a validator must assume that the delays which it sees
	// are its own fault.
	LaggingRounds = 4
	// FarRounds is the most rounds by which blocks that are still on their way can explain a peer's lead.
	FarRounds = 32
	// NearRounds is how far above the DAG a block's history is still fetched by name, which takes
	// a round trip for each missing round.
	NearRounds = 4
	// StuckRounds is how far above the cursor the DAG reaches when the cursor's first possible anchor is undecided
	// too.
	StuckRounds = 4
	// ChangeRounds is how long after a change of leaders votes may still be split by it.
	ChangeRounds = 6
	// FilledRounds is the most rounds below the top of the peers' DAGs at which a validator that is behind begins
	// to vote. It usually begins higher, at the peers' cursor.
	FilledRounds = 4
	// DetachedRounds is how many own blocks are kept that were signed before their parents arrived. It covers
	// FilledRounds, and the rounds that nearby peers can make during a round trip to this validator.
	DetachedRounds = 16
	// DatingRounds is how many rounds it takes until a commit's time comes only from new blocks.
	DatingRounds = 2
)

// RotationRounds is a number of rounds without a commit that faulty leaders alone cannot cause. Each validator has
// rank 0 twice in a row, and two such honest slots decide the earlier ones within four more rounds.
func RotationRounds(members int) int { return 2*members + 4 }

// How many rounds' times are remembered.
const (
	// QuorumMemory covers any lateness that is worth telling apart.
	QuorumMemory = 256
	// GuessedRounds is how many digests of each author are kept for rebuilding short blocks. It covers how far
	// apart peers are while this validator is too far behind for its DAG to tell.
	GuessedRounds = 64
	// DraftMemory is the highest overlap, since that many own blocks may await their quorums.
	DraftMemory = 8
)

// Own blocks and the log.
const (
	// DefaultInFlightBytes is eight full blocks of the default size, which keeps rounds full
	// while the blocks before them commit.
	DefaultInFlightBytes = 8 << 20
	// TransactionOverhead is the memory that a queued transaction takes beyond its bytes.
	TransactionOverhead = 32
	// MostUnsynced bounds the own blocks that wait for the disk while the validator signs past rounds.
	MostUnsynced = 64
	// DefaultMarkBytes, times the committee's size, is how much the log grows at least between two routine marks. A
	// restart replays about that much.
	DefaultMarkBytes = 16 << 10
	// MarkSpacing is how many times larger than a mark the log between marks is at least.
	MarkSpacing = 8
)

// Certificates.
const (
	// DefaultCertificateRate is how many new signatures each peer may have in a second. A remote signer can make
	// that many beside the blocks.
	DefaultCertificateRate = 32
	// MostCertificates is how many a driver may collect at a time, and so how many a peer may wait for.
	MostCertificates = 64
	// KeptSignatures is how many signatures are remembered, since all peers ask for the same recent commits.
	KeptSignatures = 1024
)

// Referencing blocks.
const (
	// FreeBlocks is how many loose blocks of the ordinary size each author may have free of charge. They are its
	// latest block, and one before that came late.
	FreeBlocks = 2
	// BlockWorkBytes is added to each block's size for the work that even an empty one makes.
	BlockWorkBytes = 1 << 10
	// RationShare divides the budget while a peer is behind. What is left covers a few small blocks that came late.
	RationShare = 64
	// MostExpired bounds the memory for loose blocks that have passed the horizon.
	MostExpired = 1 << 16
)

// LinkBudget is the most bytes that own blocks may oblige some peers to fetch from this validator, in all strands
// together. It is two full blocks of the default size for each peer, but no more than a link of 100 Mbit/s sends in
// a second and a half.
func LinkBudget(peers int64) int64 { return min(peers*2<<20, 16<<20) }

// Draws is how many validators are drawn when a round needs a guide or relays. They are spread evenly over the
// stake, so some of them are honest.
const Draws = 4

// Getting blocks.
const (
	// DefaultPendingBytes is the memory for blocks that cannot enter the DAG yet, for all lanes together.
	DefaultPendingBytes = 128 << 20
	// LeastLaneBlocks is how many of the largest blocks a lane holds at least: two that its peer
	// sends unasked, and two from answers.
	LeastLaneBlocks = 4
	// MostWaitingShort is how many short blocks of one peer wait to be rebuilt. They do so for about a round trip.
	MostWaitingShort = 256
	// LeastLaneLaps is for how many laps a lane can at least hold its peer's empty blocks, beside one block of the
	// largest size. The peer learns only after a round trip or two that they were accepted.
	LeastLaneLaps = 6
	// A held block takes HeldBlockBytes of memory beyond its own, and HeldParentBytes for each parent.
	HeldBlockBytes  = 512
	HeldParentBytes = 256
	// A block has at most BlockHeadBytes beyond its payload, and MemberBytes for each validator: a
	// parent and an entry in the late list.
	BlockHeadBytes = 128
	MemberBytes    = 44
	// LeastBlockBytes is less than any block, whatever a listing says.
	LeastBlockBytes = 128

	// AnswerBytes limits an answer, which ends with the block that reaches this size. It fills a fast, long link
	// for a round trip.
	AnswerBytes = 4 << 20
	// A lane asks for FirstAskBytes at once, about what TCP sends before it knows the link, and
	// never for less than LeastAskBytes. It asks for up to AskGrowth times more after a quick answer.
	FirstAskBytes = 32 << 10
	LeastAskBytes = 8 << 10
	AskGrowth     = 4
	// RateSampleBytes is the least answer that tells something of a link's rate.
	RateSampleBytes = 4 << 10

	// MostFetches is how many requests by name one block is worth. A survey takes two round trips however deep it goes.
	MostFetches = 2
	// MostFetchVisits bounds the work of looking beneath a lane's held blocks.
	MostFetchVisits = 1024
	// ListedShare limits the surveys of a validator that is far behind. It starts no further survey unless a block
	// is this many times larger than the block's entries in all the listings together.
	ListedShare = 4
	// TwinsPerMember, times the committee's size, is how many twins one author's blocks may bring into the DAG at
	// once. An honest author brings only those that it referenced before it knew of the equivocation, which are
	// fewer.
	TwinsPerMember = 32
)

// Sending blocks.
const (
	// UnechoedBytes bounds the own blocks on their way to one peer. It lets a second block follow the largest.
	UnechoedBytes = AnswerBytes + 512<<10
	// After ProbeBytes, it is worth sending a probe to learn that they have arrived. After UrgentProbeBytes a probe
	// follows however recent the last one was, so that its echo comes before UnechoedBytes is reached.
	ProbeBytes       = 32 << 10
	UrgentProbeBytes = AnswerBytes / 4
	// BehindBytes is how much more than a quorum a late peer may have yet to receive. Echoes come
	// only every few ProbeBytes, so a smaller gap says nothing.
	BehindBytes = 8 * ProbeBytes

	// LeastCopyBytes is the size of block that even the slowest link is given.
	LeastCopyBytes = 16 << 10
	// LeastWindowBytes is the window's first size, and its smallest. A block may have half of the window.
	LeastWindowBytes = 2 * LeastCopyBytes
	// WindowGrowth is how many times larger one measurement can make the window.
	WindowGrowth = 4
	// UplinkSampleBytes is the least that all copies of a block must have to tell something of the uplink.
	UplinkSampleBytes = 4 * LeastCopyBytes
	// LeastUplinkProbes is how many peers measure the uplink at least, since some links are busy.
	LeastUplinkProbes = 3
	// LeastRateShare is how far below a measurement the rate may be set, so that one long queue does not halve it.
	LeastRateShare = 0.75

	// ExtraCopyBytes is the largest block that is worth sending a second time, as a detour or a relay. The block
	// must also be no larger than what the uplink allows an own block, divided by ExtraCopyShare.
	ExtraCopyBytes = 64 << 10
	ExtraCopyShare = 8
	// MostDetours bounds the detours on their way to one peer, in full requests.
	MostDetours = 4

	// The peers are sorted by round trip again once the new samples exceed the committee's size divided by
	// ResortShare. Sorting after each sample would make a heartbeat take quadratic time.
	ResortShare = 32
)

// Decay shrinks the remembered size of an author's largest block. It is applied at each further block, so that the
// size follows the load within a few rounds.
func Decay[Size int | int64](bytes Size) Size { return bytes - bytes/8 }
