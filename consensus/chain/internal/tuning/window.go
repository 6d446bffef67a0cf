package tuning

import "time"

// These constants are for fetching the receipts of the window.
const (
	// ReceiptFetchBytes of receipts may wait to be stored, plus the receipts of one more block. That is a few replies,
	// which is enough to keep the supplier busy while the application executes a block, and little enough that storing
	// them hardly holds up the next block.
	ReceiptFetchBytes = 4 * ReplyBytes
	// ReceiptFetchRetry is the pause after a supplier has failed. If no supplier has the receipts, this limits how
	// often the node asks.
	ReceiptFetchRetry = 125 * time.Millisecond
)
