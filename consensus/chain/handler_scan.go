package chain

import (
	"encoding/binary"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// itemPrefixBytes are the flag and the length that precede each header of a feed. See [format.Frame].
const itemPrefixBytes = 1 + 4

// An itemScanner finds where the items of a feed end, and which query asks for the rest. It verifies nothing, so it needs no genesis.
type itemScanner struct {
	// rest asks for what follows the items whose headers were scanned.
	rest Query
	// opaque is set if no query is known to ask for the rest. The feed is then carried whole.
	opaque bool

	// frame is what has come of an item's prefix and header. Once that is whole, bodyLeft bytes of its body are to come.
	frame    []byte
	bodyLeft int64
}

func newItemScanner(q Query) *itemScanner {
	// Any field beyond these may change what the items are.
	known := q == Query{Trusted: q.Trusted, From: q.From, Count: q.Count, HeadersOnly: q.HeadersOnly, Strong: q.Strong, Receipts: q.Receipts}
	// Among headers alone the newest cannot be told from the end of an epoch on the way, so nobody knows where the count starts.
	uncountable := q.From == 0 && q.Count > 0 && q.HeadersOnly
	return &itemScanner{rest: q, opaque: !known || uncountable}
}

// canResume reports whether the feed may be broken off here, and asked for again by rest.
func (s *itemScanner) canResume() bool { return !s.opaque && len(s.frame) == 0 && s.bodyLeft == 0 }

// scan takes the feed's next bytes up to the end of an item, and returns how many those are.
func (s *itemScanner) scan(data []byte) (size int) {
	for size < len(data) {
		size += s.scanField(data[size:])
		if s.canResume() {
			break
		}
	}
	return size
}

// scanField takes bytes up to the end of a prefix, a header or a body.
func (s *itemScanner) scanField(data []byte) (size int) {
	if s.opaque {
		return len(data)
	}
	if s.bodyLeft > 0 {
		size = int(min(s.bodyLeft, int64(len(data))))
		s.bodyLeft -= int64(size)
		return size
	}
	size = int(min(s.frameLeft(), int64(len(data))))
	s.frame = append(s.frame, data[:size]...)
	if s.frame[0] > 1 || s.frameLeft() > tuning.PageHeaderBytes {
		s.opaque = true
	} else if s.frameLeft() == 0 {
		s.takeFrame()
	}
	return size
}

// frameLeft returns how many bytes the prefix lacks, or else the header.
func (s *itemScanner) frameLeft() int64 {
	size := int64(itemPrefixBytes)
	if len(s.frame) >= itemPrefixBytes {
		size += int64(binary.BigEndian.Uint32(s.frame[1:]))
	}
	return size - int64(len(s.frame))
}

func (s *itemScanner) takeFrame() {
	header, err := format.DecodeHeader(s.frame[itemPrefixBytes:])
	if err != nil {
		s.opaque = true
		return
	}
	withBody := s.frame[0] == 1
	s.frame = s.frame[:0]
	if s.rest.Receipts {
		s.passReceipts(header, withBody)
		return
	}
	if withBody {
		s.bodyLeft = int64(header.Size)
	}
	s.pass(Height(header.Height), !withBody && header.Next != nil)
}

// passReceipts moves the query below an item of a feed of receipts. After the last, only the feed's own end is left.
func (s *itemScanner) passReceipts(header *format.Header, withReceipts bool) {
	q := &s.rest
	if !withReceipts || Height(header.Height) != q.From || q.Count <= 1 {
		s.opaque = true
		return
	}
	s.bodyLeft = int64(header.Receipts.Size)
	q.From--
	q.Count--
}

// pass moves the query beyond an item. An ending is the last header of an epoch, without a body.
func (s *itemScanner) pass(height Height, isEnding bool) {
	q := &s.rest
	switch {
	case height <= q.Trusted:
		s.opaque = true
	case isEnding && (q.From == 0 || height < q.From):
		// It is on the way to the first block. Should it be the newest header itself, the rest is that of a feed which is opened later.
		q.Trusted = height
	case q.From == 0 || height == q.From:
		q.Trusted = height
		q.From = height + 1
		s.opaque = q.Count == 1 // Only the feed's own end is left, and a count of 0 would mean no end.
		if q.Count > 1 {
			q.Count--
		}
	default:
		s.opaque = true
	}
}
