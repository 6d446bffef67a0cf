package tuning

// Receipts on the disk, and their index. Package store explains the terms.
const (
	// ChunkBytes is the most of a block's receipts in one record. A lookup reads one such record.
	// It holds 102 receipts at most, so a record adds less than one page to the index.
	ChunkBytes = 4 << 10
	// BatchRecords is how many chunks are appended at once. Half a megabyte makes the cost of the call negligible.
	BatchRecords = 128
	// RunRecords is how many records of receipts make a run. It bounds the entries in memory, which
	// take a few milliseconds to sort, and what a start reads. It may be lowered but never raised: a start
	// does not look for an index while there are fewer records.
	RunRecords = 512
	// PageEntries is how many entries are in one record of a run. They take 4 KiB, as a block of a disk does.
	PageEntries = 128
	// MergeRuns is how many runs are merged into one. More would slow down lookups, which search every run,
	// and fewer would copy each entry more often. A billion receipts take four levels.
	MergeRuns = 16
	// MergePace is how many pages each merge writes for each new record of receipts. That is over twice what
	// the record adds, so a merge ends before the next of its level is due.
	MergePace = 2
	// SyncPages is how many pages a merge writes between two syncs, so that none has more than a few megabytes to wait for.
	SyncPages = 1024
	// TrimPages is how many pages a level frees at a time. They fill one file of package wal. To delete
	// all the files that a large merge has read would hold up blocks for seconds.
	TrimPages = 16 << 10
	// Interpolations is how many pages of a run are guessed from the key before the search bisects instead.
	// Three nearly always suffice, unless somebody has chosen ids that lie close together.
	Interpolations = 5
)
