package tuning

import "time"

// Serving snapshots.
const (
	// SnapshotRate is the default of SnapshotConfig.Rate. It is an eighth of a gigabit link, and sends 1 GiB in little over a minute.
	SnapshotRate = 16 << 20
	// LeastSnapshotRate sends a part well within LongestPartPatience.
	LeastSnapshotRate = 16 << 10
	// ReadSpeedup is how many times faster than that rate the application's pieces are read, which uses no link.
	ReadSpeedup = 4
	// ListInterval is the time between two calls for the application's list, and so how late a snapshot is noticed.
	ListInterval = time.Second
	// ListRetry is the pause after the application has failed to list or read, which keeps that from flooding the log.
	ListRetry = 10 * time.Second
	// CachedPieces are kept for CacheTime after they were last used, since a large one is asked for in many parts.
	// Each serves one reader, and together they have at most CachedBytes, which is one of the largest, or two of the Cosmos SDK's 10 MB.
	CachedPieces = 4
	CachedBytes  = 24 << 20
	CacheTime    = 10 * time.Second
	// MaxSnapshotRequests bounds those over HTTP that wait for their part or hold it.
	MaxSnapshotRequests = 16
)

// When a node wants a snapshot.
const (
	// CatalogTime is how long the other suppliers have to say what they offer, once one has. It allows for a
	// repeat across continents, and is all that a mute one or one of an earlier release delays a new node.
	CatalogTime = time.Second
	// CatalogInterval is the time between a supplier's catalog and the next request for it, and CatalogRetry that after a failure.
	CatalogInterval = 2 * time.Second
	CatalogRetry    = CatalogTime / 2
	// While a snapshot is on offer, a new node leaves block 1 for HoldTime, and HoldPerBlock for each block that the snapshot
	// would save. That is about what applying one takes at least, so a false offer costs about what the replay does.
	HoldTime     = 10 * time.Second
	HoldPerBlock = 10 * time.Millisecond
	// FirstHoldTime takes the place of both while no header is known to exist. It is the most that a liar delays a new chain.
	FirstHoldTime = 2 * CatalogTime
	// StallTime is how much a node falls further behind before it asks who keeps its next block.
	StallTime = 2 * FeedTurn
	// KeeperTime is added for each supplier that may keep the block. It is the longest turn of a feed that brings blocks.
	KeeperTime = LongFeedTurn
)

// Fetching a snapshot.
const (
	// SnapshotBytes is the default of SnapshotConfig.MaxBytes.
	SnapshotBytes = 16 << 30
	// SizeSlack is how many times larger than another offer a snapshot may be, and still be fetched first. Honest ones of
	// different heights differ by less, and a claimed size so costs no more than that many true snapshots.
	SizeSlack = 2
	// While another waits, a supplier has AttemptGrace for its first answers, and then PartTime for each part. That is a quarter
	// of SnapshotRate. It doubles after each rotation in which a supplier was too slow, up to LongestPartTime.
	AttemptGrace    = 2 * time.Second
	PartTime        = 250 * time.Millisecond
	LongestPartTime = 4 * time.Minute
	// EndingsPerPart is how many ends of epochs have the time of one part. Each has signatures to check.
	EndingsPerPart = 16
	// EndingsPerSync of them are moved into the store at once. Those of 1,000 validators then take about 20 MB.
	EndingsPerSync = 64
	// One answer may take AnswerTimeout at first. That doubles each time that a supplier misses it, up to LongestPartPatience.
	LongestPartPatience = 10 * time.Minute
	// Helpers is how many other suppliers are asked for parts at once. Each has one on its way.
	Helpers = 7
	// UnwrittenBytes may wait for the disk before no more is asked for. That keeps the suppliers busy during a sync.
	UnwrittenBytes = 8 << 20
	// SupplierRest follows a supplier's failure, so that one which fails at once causes no busy loop.
	SupplierRest = time.Second
	// RefusalTime passes before a snapshot is fetched again that the application has refused, perhaps for trouble of its own.
	RefusalTime = time.Minute
	// ReviewInterval is the time between two comparisons of all offers, which would be too costly at each step.
	ReviewInterval = 100 * time.Millisecond
)
