package format

import (
	"fmt"
)

// A StrongFilter lets through the entries of a verified feed once they are strong.
type StrongFilter struct {
	// Last is the highest entry that is wanted. Room is how many bytes may be held beside the first entry.
	Last Height
	Room int

	// held wait for a descendant that a quorum has signed. They take heldBytes, without the first.
	held      []*Entry
	heldBytes int
	// top is the height of the last entry.
	top Height
}

// Take returns the entries that the next one of a [FeedParser] makes strong, which may be none. After an error the StrongFilter must not be used.
func (g *StrongFilter) Take(entry *Entry) ([]*Entry, error) {
	// The parser checks the link between consecutive headers.
	if len(g.held) > 0 && entry.Height != g.top+1 {
		return nil, fmt.Errorf("it leaves out header %d, through which header %d would be strong", g.top+1, g.held[0].Height)
	}
	if len(g.held) == 0 && entry.Height > g.Last {
		return nil, fmt.Errorf("it leaves out header %d", g.Last)
	}
	g.top = entry.Height
	if entry.Height <= g.Last {
		g.held = append(g.held, entry)
	}
	if entry.Signers.Strong(entry.Header) {
		strong := g.held
		g.held = nil
		g.heldBytes = 0
		return strong, nil
	}
	if len(g.held) > 1 && entry.Height <= g.Last {
		g.heldBytes += len(entry.Encode()) + len(entry.Body) + len(entry.IDs)*len(entry.State)
	}
	if g.heldBytes > g.Room {
		return nil, fmt.Errorf("blocks %d to %d take over %d bytes, and a quorum has signed none of them; ask for them one by one",
			g.held[0].Height, entry.Height, g.Room)
	}
	return nil, nil
}

// End returns an error if the feed ends while entries are held.
func (g *StrongFilter) End() error {
	if len(g.held) > 0 {
		return fmt.Errorf("it ends before a header that makes header %d strong", g.held[0].Height)
	}
	return nil
}
