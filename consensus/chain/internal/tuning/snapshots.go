package tuning

import "time"

// These constants are for serving snapshots.
const (
	// SnapshotRate is the default of SnapshotConfig.Rate. It is an eighth of a gigabit link, and sends 1 GiB in little
	// over a minute.
	SnapshotRate = 16 << 20
	// LeastSnapshotRate is the lowest SnapshotConfig.Rate. It still sends a part well within LongestPartPatience.
	LeastSnapshotRate = 16 << 10
	// ReadSpeedup is how many times faster than SnapshotConfig.Rate the application's pieces are read. Reading may be
	// faster because it does not use the network.
	ReadSpeedup = 4
	// ListInterval is the time between two calls for the application's list of snapshots, and so bounds how late a
	// snapshot is noticed.
	ListInterval = time.Second
	// ListRetry is the pause after the application has failed to list or read its snapshots. It keeps such failures
	// from flooding the log.
	ListRetry = 10 * time.Second
	// Up to CachedPieces pieces are kept for CacheTime after they were last used, since a large piece is asked for in
	// many parts. Each cached piece serves one reader. Together they have at most CachedBytes, which is room for one of
	// the largest pieces, or for two of the Cosmos SDK's pieces of 10 MB.
	CachedPieces = 4
	CachedBytes  = 24 << 20
	CacheTime    = 10 * time.Second
	// MaxSnapshotRequests bounds the HTTP requests that wait for a part of a snapshot, or hold one in memory.
	MaxSnapshotRequests = 16
)

// These constants decide when a node wants a snapshot.
const (
	// CatalogTime is how long the other suppliers have to say what they offer, once the first supplier has answered. It
	// allows for one repeat of a request across continents. It is also the most by which a supplier that never answers,
	// such as a node of an earlier release, delays a new node.
	CatalogTime = time.Second
	// CatalogInterval is the time between a supplier's catalog and the next request for it. CatalogRetry takes its
	// place after a failure.
	CatalogInterval = 2 * time.Second
	CatalogRetry    = CatalogTime / 2
	// While a snapshot is on offer, a new node puts off applying block 1 for HoldTime, plus HoldPerBlock for each block
	// that the snapshot would save. Applying a block takes at least about HoldPerBlock, so a false offer costs about as
	// much time as applying all the blocks does.
	HoldTime     = 10 * time.Second
	HoldPerBlock = 10 * time.Millisecond
	// FirstHoldTime takes the place of HoldTime and HoldPerBlock while no header is known to exist. It is the most by
	// which a liar can delay a new chain.
	FirstHoldTime = 2 * CatalogTime
	// StallTime is how much further a node must fall behind before it asks its suppliers whether they keep its next
	// block.
	StallTime = 2 * FeedTurn
	// KeeperTime is how much longer a node waits for its next block before it wants a snapshot, for each supplier that
	// may keep the block. It is the longest turn of a feed that brings blocks.
	KeeperTime = LongFeedTurn
)

// These constants are for fetching a snapshot.
const (
	// SnapshotBytes is the default of SnapshotConfig.MaxBytes.
	SnapshotBytes = 16 << 30
	// SizeSlack is how many times larger than another offer a snapshot may be, and still be fetched first. Honest
	// snapshots of different heights differ by less. A snapshot that falsely claims to be large thus costs no more time
	// than SizeSlack true snapshots.
	SizeSlack = 2
	// While another supplier waits, a sponsor has AttemptGrace for its first answers, and then PartTime for each part.
	// That pace is a quarter of SnapshotRate. The time for a part doubles after each rotation in which a sponsor was
	// too slow, up to LongestPartTime.
	AttemptGrace    = 2 * time.Second
	PartTime        = 250 * time.Millisecond
	LongestPartTime = 4 * time.Minute
	// EndingsPerPart is how many endings of epochs a sponsor must deliver in the time of one part. Endings are small,
	// but each has signatures to check.
	EndingsPerPart = 16
	// EndingsPerSync is how many endings are moved from a staged snapshot into the store at once. With 1,000
	// validators, that many take about 20 MB.
	EndingsPerSync = 64
	// A supplier may take AnswerTimeout for an answer at first. That time doubles whenever the supplier misses it, up
	// to LongestPartPatience.
	LongestPartPatience = 10 * time.Minute
	// Helpers is how many suppliers other than the sponsor are asked for parts at once. Each is asked for one part at a
	// time.
	Helpers = 7
	// UnwrittenBytes of a snapshot may wait for the disk before no more is asked for. That is enough to keep the
	// suppliers busy during a sync.
	UnwrittenBytes = 8 << 20
	// SupplierRest is the pause after a supplier's failure, so that a supplier which fails at once causes no busy loop.
	SupplierRest = time.Second
	// RefusalTime is how long a node waits before it fetches a snapshot again that the application has refused. The
	// application may have refused because of trouble of its own.
	RefusalTime = time.Minute
	// ReviewInterval is the time between two comparisons of all offers, which would be too costly at each step.
	ReviewInterval = 100 * time.Millisecond
)
