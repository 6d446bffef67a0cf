package format

import (
	"fmt"
)

// A StrongFilter lets through the entries of a verified feed once they are strong.
type StrongFilter struct {
	// Last is the highest entry that is wanted. Room is how many bytes may be held beside the first entry.
	Last Height
	Room int

	// held are the entries that wait for a descendant that a quorum has signed. heldBytes is their size without the
	// first entry.
	held      []*Entry
	heldBytes int
	// top is the height of the last entry.
	top Height
}

// Take takes the next entry of a [FeedParser], and returns the entries that have become strong through it, which may be
// none. After an error the StrongFilter must not be used.
func (f *StrongFilter) Take(entry *Entry) ([]*Entry, error) {
	// The parser checks the link between consecutive headers.
	if len(f.held) > 0 && entry.Height != f.top+1 {
		return nil, fmt.Errorf("it leaves out header %d, through which header %d would be strong", f.top+1, f.held[0].Height)
	}
	if len(f.held) == 0 && entry.Height > f.Last {
		return nil, fmt.Errorf("it leaves out header %d", f.Last)
	}
	f.top = entry.Height
	if entry.Height <= f.Last {
		f.held = append(f.held, entry)
	}
	if entry.Signers.Strong(entry.Header) {
		strong := f.held
		f.held = nil
		f.heldBytes = 0
		return strong, nil
	}
	if len(f.held) > 1 && entry.Height <= f.Last {
		f.heldBytes += len(entry.Encode()) + len(entry.Body) + len(entry.IDs)*len(entry.State)
	}
	if f.heldBytes > f.Room {
		return nil, fmt.Errorf("blocks %d to %d take over %d bytes, and a quorum has signed none of them; ask for them one by one",
			f.held[0].Height, entry.Height, f.Room)
	}
	return nil, nil
}

// End returns an error if the feed ends while entries are held.
func (f *StrongFilter) End() error {
	if len(f.held) > 0 {
		return fmt.Errorf("it ends before a header that makes header %d strong", f.held[0].Height)
	}
	return nil
}
