package chain

import "encoding/binary"

// Middleware and proxies may hold back a response until it ends, and a feed may never end. So the client of
// [HTTP] asks for a feed in pages. A page is one response, which ends when the feed has nothing more for the moment:
//
//	pageMark | for each piece of the feed: length u32, bytes | 0 u32 | pageEnd
//
// A response that lacks its end was cut short, even if a proxy has ended it in good order.
const (
	// pageMediaType asks for a page in the header Accept. A server without pages ignores that, and sends the plain feed.
	pageMediaType = "application/vnd.odontoceti.feed-page"
	// pageMark tells a page from a plain feed, whose first byte is 0 or 1.
	pageMark = 0xff
)

// A pageEnd says how the feed goes on. Its fields are sent in this order, in big-endian.
type pageEnd struct {
	// More is set unless the feed has ended. The other fields then replace those of the query.
	More          bool
	Trusted, From Height
	Count         uint64
}

// encode returns the end with the empty piece that announces it.
func (e pageEnd) encode() []byte {
	data, _ := binary.Append(pieceLength(0), binary.BigEndian, e) // It fails only for fields of no fixed size.
	return data
}

func pieceLength(size int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(size)) }
