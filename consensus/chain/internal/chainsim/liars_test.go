package chainsim

import (
	"errors"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/shelf"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A lie is what a supplier makes of its honest answers about snapshots.
type lie = func(honest Supply) Supply

// silent never answers. The first four hosts drop such requests from peers, as those of the second release do.
func (w *World) silent() lie {
	for _, h := range w.hosts[:4] {
		h.deaf = func(m Message) bool {
			_, body := decodeRequest(m)
			_, asks := body.(mesh.SnapshotRequest)
			return asks
		}
	}
	return func(Supply) Supply { return func(format.SnapshotQuery, Answer) {} }
}

func unsupported(Supply) Supply {
	return func(_ format.SnapshotQuery, answer Answer) { answer(nil, errors.ErrUnsupported) }
}

// editingCatalogs leaves the parts as they are.
func editingCatalogs(edit func(*format.Catalog)) lie {
	return func(honest Supply) Supply {
		return func(q format.SnapshotQuery, answer Answer) {
			honest(q, func(content []byte, err error) {
				if catalog, bad := format.DecodeCatalog(content); q.ForCatalog() && bad == nil {
					edit(&catalog)
					content = catalog.Encode()
				}
				answer(content, err)
			})
		}
	}
}

// garbling changes a byte of each part from a number on.
func garbling(first uint32) lie {
	return func(honest Supply) Supply {
		return func(q format.SnapshotQuery, answer Answer) {
			honest(q, func(content []byte, err error) {
				if !q.ForCatalog() && q.Part >= first && err == nil {
					content = slices.Clone(content)
					content[len(content)-1]++
				}
				answer(content, err)
			})
		}
	}
}

// trickling holds back each part that another lie would send.
func (w *World) trickling(by time.Duration, inner lie) lie {
	return func(honest Supply) Supply {
		return func(q format.SnapshotQuery, answer Answer) {
			if q.ForCatalog() {
				inner(honest)(q, answer)
				return
			}
			w.After(by, func() { inner(honest)(q, answer) })
		}
	}
}

func truthful(honest Supply) Supply { return honest }

// A forger offers snapshots of zeros. Their manifests fit their parts, and it has the signed headers of their heights.
type forger struct {
	parts int
	// endless makes each catalog full of offers that are new.
	endless bool
	// made sets each apart, and manifests has them by id.
	made      uint32
	manifests map[crypto.Digest][]byte
}

var zeros = make([]byte, format.SnapshotPartBytes)

// forging returns a forger whose offers differ from those of any other.
func (w *World) forging(parts int, endless bool) lie {
	f := &forger{made: w.random.Uint32(), parts: parts, endless: endless, manifests: make(map[crypto.Digest][]byte)}
	return func(honest Supply) Supply {
		return func(q format.SnapshotQuery, answer Answer) {
			switch manifest := f.manifests[q.ID]; {
			case q.ForCatalog():
				editingCatalogs(f.forge)(honest)(q, answer)
			case manifest == nil:
				answer(nil, shelf.ErrNotOffered)
			case q.Part == 0:
				answer(manifest, nil)
			default:
				answer(zeros, nil)
			}
		}
	}
}

func (f *forger) forge(c *format.Catalog) {
	c.Offers = nil
	for c.Last > 0 && (len(c.Offers) == 0 || (f.endless && len(c.Offers) < format.MaxOffers)) {
		m := format.Manifest{
			Snapshot: format.Snapshot{Height: c.Last, Format: f.made, Pieces: f.parts},
			Sizes:    slices.Repeat([]uint32{format.SnapshotPartBytes}, f.parts),
			Hashes:   slices.Repeat([]crypto.Digest{format.HashPart(zeros)}, f.parts),
		}
		encoded, offer := m.Encode()
		f.manifests[offer.ID] = encoded
		c.Offers = append(c.Offers, offer)
		if f.endless {
			f.made++
		}
	}
}

// after offers nothing until something holds, and then is another lie.
func after(holds func() bool, inner lie) lie {
	return func(honest Supply) Supply {
		if holds() {
			return inner(honest)
		}
		return unsupported(honest)
	}
}

// counting is honest, and counts the requests for each part.
func counting(counts map[uint32]int) lie {
	return func(honest Supply) Supply {
		return func(q format.SnapshotQuery, answer Answer) {
			if !q.ForCatalog() {
				counts[q.Part]++
			}
			honest(q, answer)
		}
	}
}
