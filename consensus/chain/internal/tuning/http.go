package tuning

import "time"

// The server of HTTP.
const (
	// MaxFeeds and MaxSubmissions bound the memory that clients can take: PartBytes and a header for each
	// feed, and a message for each submission.
	MaxFeeds       = 1024
	MaxSubmissions = 64
	// MaxLookups bounds the reads of the disk that clients can cause at once. More would only queue there.
	MaxLookups = 32
	// MaxWaits bounds the requests that wait for a receipt. Each holds a connection, as a feed does.
	MaxWaits = 1024
	// SubmitTimeout is the longest that a transaction waits for room in the queue, and
	// AdmitTimeout for its place among the submissions. Together they are within AnswerTimeout.
	SubmitTimeout = 2 * time.Second
	AdmitTimeout  = AnswerTimeout / 2
	// LookupTimeout is the longest that a lookup keeps its place. With AdmitTimeout it is within AnswerTimeout.
	LookupTimeout = 2 * time.Second
	// LongestWait is the most that one request waits for a receipt. Proxies commonly give up after a minute.
	LongestWait = 30 * time.Second
	// TransferTimeout is how long a client may take to send a transaction, or to take
	// TransferBytes of a feed. Only one that has stalled is that slow.
	TransferTimeout = 30 * time.Second
	TransferBytes   = 32 << 10
	// ReceiptReasonBytes is how much of the reason in a receipt is carried, which is a few sentences.
	ReceiptReasonBytes = 1 << 10
)

// The pages in which HTTP carries a feed. A proxy may hold back a page until it ends.
const (
	// PollTime is how long a page waits for its first item, and a client's request for a receipt. It is
	// below the timeouts that proxies and clients commonly have, and costs less than polling for headers does.
	PollTime = 4 * time.Second
	// PagePause is how long a page waits for each further item, and so what a proxy adds to a block's delay.
	// It allows for a read of the disk, since each new page costs a round trip.
	PagePause = 10 * time.Millisecond
	// PagePatience limits the sum of those waits, for a feed that trickles. It is well within FeedTurn.
	PagePatience = 100 * time.Millisecond
	// PageBytes ends the page of a reader that is catching up. It is about as much as TCP has in flight at most,
	// so the round trip between two pages at worst halves the rate.
	PageBytes = 4 << 20
	// PageHeaderBytes is the largest header that is decoded to find the end of its item. No valid one is larger.
	PageHeaderBytes = 512 << 10
)

// The client of HTTP.
const (
	// IdleConnections are kept, which is one for each submission and each wait that a server takes at once.
	IdleConnections = MaxSubmissions + MaxWaits
	// IdleTime is how long they are kept. Proxies commonly close them after a minute, and a
	// submission that crosses such a closing has an unknown outcome.
	IdleTime = 30 * time.Second
	// A connection is probed once it has been silent for PingAfter, and is dead if that has no answer within
	// PingTimeout. Together they are AnswerTimeout. TCP spreads KeepAliveProbes over that time, since some may be lost.
	PingAfter       = 2 * time.Second
	PingTimeout     = AnswerTimeout - PingAfter
	KeepAliveProbes = 3
	// SuspectSilence is how overdue an answer must be when its caller gives up, for the idle connections
	// to be suspected too. It is about a round trip across continents.
	SuspectSilence = 250 * time.Millisecond
	// SubmitPatience and LookupPatience end a request whose caller has set no deadline. Each is the longest that
	// a server takes, and AnswerTimeout for the way.
	SubmitPatience = TransferTimeout + SubmitTimeout + AnswerTimeout
	LookupPatience = AdmitTimeout + LookupTimeout + AnswerTimeout
	// PollInterval is the least time between two requests that bring nothing new, so that a server which does not
	// wait causes no busy loop. It is the default interval of blocks.
	PollInterval = 100 * time.Millisecond
	// The rest of a response is read for DrainTime and up to DrainBytes, so that its connection can be used
	// again. That is enough for a proxy's page of error that is already on its way.
	DrainTime  = 50 * time.Millisecond
	DrainBytes = 64 << 10
	// ErrorBodyBytes is how much of a server's refusal is shown, which may be a whole page from a proxy.
	ErrorBodyBytes = 300
	// ReceiptBytes is the most that is read of a receipt. It holds a reason of which JSON escapes every byte, and an outcome.
	ReceiptBytes = 16 << 10
)
