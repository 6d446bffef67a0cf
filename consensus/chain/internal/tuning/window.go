package tuning

import "time"

// Fetching the receipts of the window.
const (
	// ReceiptFetchBytes of receipts may wait to be stored, and one block's more. That is a few replies, so the
	// supplier is kept busy while the application has a block, and storing them holds up the next block little.
	ReceiptFetchBytes = 4 * ReplyBytes
	// ReceiptFetchRetry is the pause after a supplier has failed. If none has the receipts, this limits how often the node asks.
	ReceiptFetchRetry = 125 * time.Millisecond
)
