package tuning

// These constants are for the receipts on the disk, and their index. The file archive.go of package store explains the
// terms.
const (
	// ChunkBytes is the most of a block's receipts in one record. A lookup reads one such record. A record holds at
	// most 102 receipts, so it adds less than one page to the index.
	ChunkBytes = 4 << 10
	// BatchRecords is how many chunks are appended at once. Half a megabyte makes the cost of the call negligible.
	BatchRecords = 128
	// RunRecords is how many records of receipts make a run. It bounds the entries in memory, which take a few
	// milliseconds to sort, and the records that a start reads. It may be lowered but never raised: a start does not
	// look for an index while the log has fewer records, and so would miss an index that was written with the lower
	// value.
	RunRecords = 512
	// PageEntries is how many entries are in one record of a run. They take 4 KiB, as a block of a disk does.
	PageEntries = 128
	// MergeRuns is how many runs are merged into one. More would slow down lookups, which search every run,
	// and fewer would copy each entry more often. A billion receipts take four levels.
	MergeRuns = 16
	// MergePace is how many pages each merge writes for each new record of receipts. That is over twice what the record
	// adds, so a merge ends before the next merge of its level is due.
	MergePace = 2
	// SyncPages is how many pages a merge writes between two syncs, so that no sync has more than a few megabytes to
	// wait for.
	SyncPages = 1024
	// TrimPages is how many pages a level frees at a time. They fill one file of package wal. To delete
	// all the files that a large merge has read would hold up blocks for seconds.
	TrimPages = 16 << 10
	// Interpolations is how many times a search in a run guesses the page from the key, before it turns to binary
	// search. Three guesses nearly always suffice, unless somebody has chosen ids that lie close together.
	Interpolations = 5
)
