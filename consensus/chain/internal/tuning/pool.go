package tuning

import "time"

// These constants limit the room in a pool.
const (
	// PoolBytes is the default of Config.PoolBytes. It equals the default size of a Core's own queue.
	PoolBytes = 8 << 20
	// LeastPoolBytes catches a setting that was meant as a count or in megabytes. MostPoolBytes keeps sums within 32 bits.
	LeastPoolBytes = 1 << 10
	MostPoolBytes  = 1 << 30
	// One sender may fill 1/PoolParts of the pool. So may all early transactions together, which are those that wait
	// for a missing sequence number.
	PoolParts = 4
	// RelayedBytes is the most that a validator holds for another validator whose DAG blocks are not being committed.
	// It is a few batches.
	RelayedBytes = 4 * BatchBytes
	// GapTime is how long early transactions wait while their sender makes no progress. It outlasts a client's retries.
	GapTime = time.Minute
	// EarlyPerSender limits one sender's early transactions, since all of them are looked at again whenever a
	// transaction with a lower number arrives.
	EarlyPerSender = 1024
	// RememberedDrops is the number of dropped transactions for which the reason is kept. It is about a full pool of
	// small transactions.
	RememberedDrops = 50_000

	// After each block the application judges RechecksPerBlock of the waiting transactions again. That costs a busy
	// chain a fraction of what admitting them does. The application gets RecheckBatch transactions at a time, and the
	// next block may come between two batches.
	RechecksPerBlock = 1024
	RecheckBatch     = 256
)

// These constants govern what a validator proposes.
const (
	// If no block comes within LotPercent percent of the interval, a new lot begins anyway. This is over 100 because
	// blocks come a little later than the interval allows, and two lots would not fit into one block. At most
	// LotsUnderWay lots pile up while the chain stands still, which is twice as many as are normally under way across
	// continents.
	LotPercent   = 150
	LotsUnderWay = 8
	// A transaction that outweighs a share, and waits for its proposer to get the first pick in a block, counts against
	// a lot as 1/HeavyParts of a share.
	HeavyParts = 4
	// While a validator's clients keep it busy, the transactions that another validator has passed on get
	// 1/(RelayDiscount·n) as much of its share as the clients' do, in a committee of n. A faulty validator can thus
	// gain only a quarter of one share from all the others together.
	RelayDiscount = 4
)

// These constants govern how validators take turns while epochs are short.
const (
	// An epoch that lasts ShortEpoch has given all validators the time to get a transaction in. This is longer than an
	// epoch in which they wait for a favorite in vain.
	ShortEpoch = 5 * time.Second
	// An epoch has a favorite once some validator has missed MissedEpochs epochs. One would be too few, since any busy
	// validator misses one epoch at each change of epoch.
	MissedEpochs = 2
	// LongestYield is the longest that validators wait for a favorite. It lets a new Core commit a transaction from
	// across continents, even if the Core first waits for a validator that is down.
	LongestYield = 2 * time.Second
)

// These constants are for transactions that a node sends to a source or a peer.
const (
	// A source may take HangTime to answer a submission, plus HangTimePerByte for the upload, before it is moved to the
	// end of the list of sources. Two such allowances fit into SubmitTimeout, and the upload may be as slow as 100
	// kB/s.
	HangTime        = 900 * time.Millisecond
	HangTimePerByte = 10 * time.Microsecond

	// OverdueAfter is how long a transaction may take beyond the interval between blocks before it is overdue. That is
	// about twice what a transaction takes across continents through a follower. Two such waits and one more trip are
	// within 5 s.
	OverdueAfter = 1500 * time.Millisecond
	// Each byte that reaches a block in its order gives the rest of its convoy ExcusePerByte more time, up to
	// LongestExcuse. That corresponds to a link of 100 kB/s.
	ExcusePerByte = 10 * time.Microsecond
	LongestExcuse = time.Second
	// LongestCrowd is the longest that full blocks keep a transaction from being overdue. It is longer than a full
	// queue takes to empty on a slow link.
	LongestCrowd = 30 * time.Second
	// Attempts is how often a transaction is sent before it is given up. The waits grow, and take about ten minutes in all.
	Attempts = 6
	// ResendTime is how long it should take to send a source all overdue transactions, with up to ResendsAtOnce calls
	// at a time.
	ResendTime    = 500 * time.Millisecond
	ResendsAtOnce = 64
	// BatchBytes is about the most that a peer is sent at once. A batch of this size crosses a slow link before its
	// transactions are overdue.
	BatchBytes = 256 << 10
	// RouteRest is the pause before a route is sent again what it did not take. The refusal may be temporary, since a
	// validator takes no leftovers until it has entered the epoch.
	RouteRest = 125 * time.Millisecond
	// SpareConvoyItems is how many items a convoy may gain in any case before it is compacted again, so that a small
	// convoy is not compacted often.
	SpareConvoyItems = 64

	// InquiryTime is how long a route has to take the first leftovers. It allows for two repeats of a request.
	InquiryTime = time.Second
	// Leftovers get LeftoverDelay more time before they are overdue, since the new epoch has to start first, and a node
	// that has left hears of blocks late.
	LeftoverDelay = time.Second
	// HandOverTimeout is how long a validator waits for leftovers that a route may have taken. It is long, since giving
	// them to another route could order them twice.
	HandOverTimeout = 30 * time.Second
	// RememberedHandOvers is how many of a peer's requests are recognized if they are repeated. An honest peer has no
	// more requests under way than the largest committee has validators.
	RememberedHandOvers = 1024
)
