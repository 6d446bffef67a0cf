package tuning

import "time"

// HTTP.
const (
	// MaxFeeds and MaxSubmissions bound the memory that clients can take: PartBytes for each
	// feed, and a message for each submission.
	MaxFeeds       = 1024
	MaxSubmissions = 64
	// SubmitTimeout is the longest that a transaction waits for room in the queue, and
	// AdmitTimeout for its place among the submissions. Together they are within AnswerTimeout.
	SubmitTimeout = 2 * time.Second
	AdmitTimeout  = AnswerTimeout / 2
	// TransferTimeout is how long a client may take to send a transaction, or to take
	// TransferBytes of a feed. Only one that has stalled is that slow.
	TransferTimeout = 30 * time.Second
	TransferBytes   = 32 << 10
	// ErrorBodyBytes is how much of a server's refusal is shown, which may be a whole page from a proxy.
	ErrorBodyBytes = 300
)
