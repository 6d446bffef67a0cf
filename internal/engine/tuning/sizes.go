package tuning

// Distances in the DAG. They count the rounds of one strand.
const (
	// LaggingRounds is how far ahead peers can be before the delays that a validator sees are its own.
	LaggingRounds = 4
	// FarRounds is how far ahead a peer's claim cannot be explained by blocks on their way.
	FarRounds = 32
	// NearRounds is how far above the DAG a block's history is still fetched by name, which takes
	// a round trip for each level.
	NearRounds = 4
	// StuckRounds is how far above the cursor a round is once an anchor has failed the cursor too.
	StuckRounds = 4
	// ChangeRounds is how long after a change of leaders votes may still be split by it.
	ChangeRounds = 6
	// FilledRounds is how far below the top a validator that is behind begins to vote, at most. The
	// cursor is usually nearer.
	FilledRounds = 4
	// DetachedRounds is how many own blocks are kept that were signed before their parents came.
	// It covers the filled rounds, and a round trip to peers whose rounds are far quicker.
	DetachedRounds = 16
	// DatingRounds is how many rounds it takes for a block to be dated by blocks that are all new.
	DatingRounds = 2
)

// RotationRounds is a run of rounds without a commit that faulty leaders alone cannot cause. Each
// member leads twice in a row, and an honest pair is decided within four more rounds.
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
	// MostUnsynced bounds the own blocks that fill past rounds ahead of the disk.
	MostUnsynced = 64
	// DefaultMarkBytes, times the committee's size, is the least log between routine marks. A
	// restart replays about that much.
	DefaultMarkBytes = 16 << 10
	// MarkSpacing is how many times larger than a mark the log between marks is at least.
	MarkSpacing = 8
)

// Certificates.
const (
	// DefaultCertificateRate is the new signatures a second for each peer. A remote signer can make them beside the blocks.
	DefaultCertificateRate = 32
	// MostCertificates is how many a driver may collect at a time, and so how many a peer may wait for.
	MostCertificates = 64
	// KeptSignatures is how many signatures are remembered, since all peers ask for the same recent commits.
	KeptSignatures = 1024
)

// Linking blocks.
const (
	// FreeBlocks is how many loose blocks of the ordinary size each author gets free: its latest, and
	// one before that came late.
	FreeBlocks = 2
	// BlockWorkBytes is added to each block's size for the work that even an empty one makes.
	BlockWorkBytes = 1 << 10
	// RationShare is the part of the budget, one in so many, that is left while a peer is behind. It
	// covers a few small blocks that came late.
	RationShare = 64
	// MostExpired bounds the memory for loose blocks that have passed the horizon.
	MostExpired = 1 << 16
)

// LinkBudget is the most bytes that own blocks may oblige some peers to fetch from this validator,
// in all strands together. It is two full blocks of the default size for each, but no more than a
// link of 100 Mbit/s sends in under a second and a half.
func LinkBudget(peers int64) int64 { return min(peers*2<<20, 16<<20) }

// Draws is how many members are drawn to guide or to relay. They are evenly apart in stake, so
// some are honest.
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
	// LeastLaneLaps is for how many laps a lane holds its peer's empty blocks at least, beside the largest.
	// The peer learns only after a round trip or two that they were accepted.
	LeastLaneLaps = 6
	// A held block takes HeldBlockBytes of memory beyond its own, and HeldParentBytes for each parent.
	HeldBlockBytes  = 512
	HeldParentBytes = 256
	// A block has at most BlockHeadBytes beyond its payload, and MemberBytes for each member: a
	// parent and an entry in the late list.
	BlockHeadBytes = 128
	MemberBytes    = 44
	// LeastBlockBytes is less than any block, whatever a listing says.
	LeastBlockBytes = 128

	// AnswerBytes is where an answer stops: after the block that reaches it. It fills a fast,
	// long link for a round trip.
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
	// ListedShare is how many times larger than the names that all surveys list for it a block is
	// at least, or a validator that is far behind starts no further survey.
	ListedShare = 4
	// TwinsPerMember, times the committee's size, is how many twins one author's blocks may bring
	// in at once. An honest author's bring those that it linked before it knew, which are fewer.
	TwinsPerMember = 32
)

// Sending blocks.
const (
	// UnechoedBytes bounds the own blocks on their way to one peer. It lets a second block follow the largest.
	UnechoedBytes = AnswerBytes + 512<<10
	// ProbeBytes is how much is worth a status to learn that it has arrived. After UrgentProbeBytes
	// one follows however recent the last was, so that the echo comes before UnechoedBytes is reached.
	ProbeBytes       = 32 << 10
	UrgentProbeBytes = AnswerBytes / 4
	// BehindBytes is how much more than a quorum a late peer may have yet to receive. Echoes come
	// only every few ProbeBytes, so a smaller gap says nothing.
	BehindBytes = 8 * ProbeBytes

	// LeastCopyBytes is the size of block that even the slowest link is given.
	LeastCopyBytes = 16 << 10
	// LeastWindowBytes is where the window starts, and its floor. A block may have half of it.
	LeastWindowBytes = 2 * LeastCopyBytes
	// WindowGrowth is how many times larger one measurement can make the window.
	WindowGrowth = 4
	// UplinkSampleBytes is the least that all copies of a block must have to tell something of the uplink.
	UplinkSampleBytes = 4 * LeastCopyBytes
	// LeastUplinkProbes is how many peers measure the uplink at least, since some links are busy.
	LeastUplinkProbes = 3
	// LeastRateShare is how far below a measurement the rate may be set, so that one long queue does not halve it.
	LeastRateShare = 0.75

	// ExtraCopyBytes is the largest block that is worth sending twice, as a detour or a relay. It may
	// also take only one part in ExtraCopyShare of what the uplink allows an own block.
	ExtraCopyBytes = 64 << 10
	ExtraCopyShare = 8
	// MostDetours bounds the detours on their way to one peer, in full requests.
	MostDetours = 4

	// ResortShare is the part of the committee, one in so many, whose round trips may change before
	// they are sorted again. Sorting for each would make a heartbeat take quadratic time.
	ResortShare = 32
)

// Decay returns what is left of the size of an author's largest block after each further one, so
// that it follows the load within a few rounds.
func Decay[Size int | int64](bytes Size) Size { return bytes - bytes/8 }
