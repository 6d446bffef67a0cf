package tuning

import "time"

// These constants are for the HTTP server.
const (
	// MaxFeeds and MaxSubmissions bound the memory that clients can take: PartBytes and a header for each
	// feed, and a message for each submission.
	MaxFeeds       = 1024
	MaxSubmissions = 64
	// MaxLookups bounds the reads of the disk that clients can cause at once. More reads would only queue at the disk.
	MaxLookups = 32
	// MaxWaits bounds the requests that wait for a receipt. Each of them holds a connection, as a feed does.
	MaxWaits = 1024
	// SubmitTimeout is the longest that a transaction waits for room in the pool, and AdmitTimeout is the longest that
	// it waits to become one of the MaxSubmissions. Together they are within AnswerTimeout.
	SubmitTimeout = 2 * time.Second
	AdmitTimeout  = AnswerTimeout / 2
	// LookupTimeout is the longest that a lookup counts as one of the MaxLookups. Together with AdmitTimeout it is
	// within AnswerTimeout.
	LookupTimeout = 2 * time.Second
	// LongestWait is the most that one request waits for a receipt. Proxies commonly give up after a minute.
	LongestWait = 30 * time.Second
	// TransferTimeout is how long a client may take to send a transaction, or to receive TransferBytes of a feed. Only
	// a client that has stalled is that slow.
	TransferTimeout = 30 * time.Second
	TransferBytes   = 32 << 10
	// ReceiptReasonBytes is the most that is sent of the reason in a receipt. It is enough for a few sentences.
	ReceiptReasonBytes = 1 << 10
)

// HTTP carries a feed as a series of responses, called pages, because a proxy may hold back a response until it ends.
const (
	// PollTime is how long a page waits for its first item, and how long a client's request waits for a receipt. It is
	// below the timeouts that proxies and clients commonly have, and a request at this interval costs less than polling
	// for headers does.
	PollTime = 4 * time.Second
	// PagePause is how long a page waits for each further item, and so is the delay that a proxy adds to a block. It is
	// long enough for a read of the disk, since ending a page too soon costs a round trip.
	PagePause = 10 * time.Millisecond
	// PagePatience limits the sum of one page's pauses, for a feed that trickles. It is well within FeedTurn.
	PagePatience = 100 * time.Millisecond
	// PageBytes is the size at which a page ends, for a reader that is catching up. It is about the most that TCP has
	// in flight, so the round trip between two pages at worst halves the rate.
	PageBytes = 4 << 20
	// PageHeaderBytes is the largest header that is decoded to find the end of its item. No valid header is larger.
	PageHeaderBytes = 512 << 10
)

// These constants are for the HTTP client.
const (
	// IdleConnections is how many idle connections a client keeps. There is one for each submission and each wait that
	// a server takes at once.
	IdleConnections = MaxSubmissions + MaxWaits
	// IdleTime is how long an idle connection is kept. Proxies commonly close one after a minute, and a submission that
	// is sent just as its connection is closed has an unknown outcome.
	IdleTime = 30 * time.Second
	// A connection is probed once it has been silent for PingAfter, and counts as dead if the probe has no answer
	// within PingTimeout. Together they are AnswerTimeout. TCP sends KeepAliveProbes probes in that time, since some
	// may be lost.
	PingAfter       = 2 * time.Second
	PingTimeout     = AnswerTimeout - PingAfter
	KeepAliveProbes = 3
	// SuspectSilence is how overdue an answer must be when its caller gives up, for the client to suspect that its idle
	// connections are dead too. It is about a round trip across continents.
	SuspectSilence = 250 * time.Millisecond
	// SubmitPatience and LookupPatience end a request whose caller has set no deadline. Each is the longest that a
	// server takes for such a request, plus AnswerTimeout for the network.
	SubmitPatience = TransferTimeout + SubmitTimeout + AnswerTimeout
	LookupPatience = AdmitTimeout + LookupTimeout + AnswerTimeout
	// PollInterval is the least time between two requests that bring nothing new, so that a server which does not
	// wait causes no busy loop. It is the default interval of blocks.
	PollInterval = 100 * time.Millisecond
	// The rest of a response is read for at most DrainTime and DrainBytes, so that its connection can be used again.
	// That is enough for a proxy's error page that is already on its way.
	DrainTime  = 50 * time.Millisecond
	DrainBytes = 64 << 10
	// ErrorBodyBytes is how much of a server's refusal is shown in an error. The refusal may be a whole web page from a
	// proxy.
	ErrorBodyBytes = 300
	// ReceiptBytes is the most that a client reads of a receipt. It has room for an outcome, and for a reason even if
	// JSON escapes every byte of it.
	ReceiptBytes = 16 << 10
)
