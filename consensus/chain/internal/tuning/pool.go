package tuning

import "time"

// The room in a pool.
const (
	// PoolBytes is the default of Config.PoolBytes. It is that of a Core's own queue.
	PoolBytes = 8 << 20
	// LeastPoolBytes catches a setting that was meant as a count or in megabytes. MostPoolBytes keeps sums within 32 bits.
	LeastPoolBytes = 1 << 10
	MostPoolBytes  = 1 << 30
	// One sender may fill 1/PoolParts of the pool, and so may all early transactions together.
	PoolParts = 4
	// RelayedBytes is what a validator holds for another whose blocks do not get in. It is a few batches.
	RelayedBytes = 4 * BatchBytes
	// GapTime is how long early transactions wait while their sender stands still. It outlasts a client's retries.
	GapTime = time.Minute
	// EarlyPerSender limits one sender's early transactions, since all of them are looked at again whenever a
	// transaction with a lower number arrives.
	EarlyPerSender = 1024
	// RememberedDrops is for how many dropped transactions the reason is kept. It is about a full pool of small ones.
	RememberedDrops = 50_000

	// After each block the application judges RechecksPerBlock of the waiting transactions again. That costs a busy chain
	// a fraction of what admitting does. It gets RecheckBatch at a time, and the next block may come between two batches.
	RechecksPerBlock = 1024
	RecheckBatch     = 256
)

// What a validator proposes.
const (
	// If no block comes within LotPercent of the interval, a new lot begins anyway. This is over 100 because blocks
	// come a little later than the interval allows, and two lots would not fit into one block. At most LotsUnderWay
	// lots pile up while the chain stands still, which is twice as many as are under way across continents.
	LotPercent   = 150
	LotsUnderWay = 8
	// A transaction that outweighs a share, and waits for a first pick, counts against a lot as one of HeavyParts parts of a share.
	HeavyParts = 4
	// While a validator's clients keep it busy, what another has passed on gets 1/(RelayDiscount·n) as much of its share.
	// A faulty validator can so gain a quarter of one share from all the others together.
	RelayDiscount = 4
)

// Taking turns while epochs are short.
const (
	// An epoch that lasts ShortEpoch has had time for all validators. This is longer than an epoch in which they wait
	// for a favorite in vain.
	ShortEpoch = 5 * time.Second
	// An epoch has a favorite once some validator has missed MissedEpochs. Any busy validator misses one epoch at each
	// change.
	MissedEpochs = 2
	// LongestYield lets a new Core commit a transaction from across continents, also if it first waits for a validator that is down.
	LongestYield = 2 * time.Second
)

// Transactions that others carry.
const (
	// A source may take HangTime to give its verdict, and HangTimePerByte for the upload, before it
	// loses its place. Two such allowances fit into SubmitTimeout, and the upload may run at 100 kB/s.
	HangTime        = 900 * time.Millisecond
	HangTimePerByte = 10 * time.Microsecond

	// OverdueAfter is how long a transaction may take beyond the interval before it is overdue. That is about twice what
	// it takes across continents through a follower, and twice that with one more trip is within 5 s.
	OverdueAfter = 1500 * time.Millisecond
	// Each byte that reaches a block in its order gives the rest of its convoy ExcusePerByte more time, up to
	// LongestExcuse. That is the rate of a link of 100 kB/s.
	ExcusePerByte = 10 * time.Microsecond
	LongestExcuse = time.Second
	// LongestCrowd is the longest that full blocks keep a transaction from being overdue. It is longer than a full
	// queue takes to empty on a slow link.
	LongestCrowd = 30 * time.Second
	// Attempts is how often a transaction is sent before it is given up. The waits grow, and take about ten minutes in all.
	Attempts = 6
	// ResendTime is how long it should take to send a source all that is overdue, with up to ResendsAtOnce calls at a time.
	ResendTime    = 500 * time.Millisecond
	ResendsAtOnce = 64
	// BatchBytes is about the most that a peer is sent at once. It crosses a slow link before it is overdue.
	BatchBytes = 256 << 10
	// RouteRest is the pause after a route has not taken something. A validator takes no leftovers until it has entered the epoch.
	RouteRest = 125 * time.Millisecond
	// SpareConvoyItems spares a small convoy from being compacted often.
	SpareConvoyItems = 64

	// InquiryTime is how long a route has to take the first leftovers. It allows two repeats of a request.
	InquiryTime = time.Second
	// Leftovers get LeftoverDelay more patience, since an epoch has to start, and a node that has left hears of blocks late.
	LeftoverDelay = time.Second
	// HandOverTimeout is how long a validator waits for leftovers that a route may have taken. It is long, since giving
	// them to another could order them twice.
	HandOverTimeout = 30 * time.Second
	// RememberedHandOvers is how many of a peer's requests are recognized if they are repeated. An honest peer has no
	// more requests under way than the largest committee has validators.
	RememberedHandOvers = 1024
)
