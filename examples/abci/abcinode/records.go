package abcinode

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/hidden"
)

// Nodes serve each other the records of their journals. A record is served as part 0 of a snapshot whose id is
// recordTag followed by the height. So anything that carries snapshots also carries records, as [chain.Handler] and
// [chain.HTTP] do.
const recordTag = "odontoceti abci record: "

// errFalse marks an answer that contradicts what is signed or trusted.
var errFalse = errors.New("its answer is false")

func recordID(height chain.Height) crypto.Digest {
	return crypto.Digest(binary.BigEndian.AppendUint64([]byte(recordTag), uint64(height)))
}

func (s source) SnapshotCatalog(ctx context.Context) ([]byte, error) {
	return s.node.chain.SnapshotCatalog(ctx)
}

func (s source) SnapshotPart(ctx context.Context, id crypto.Digest, part uint32) ([]byte, error) {
	if height, isRecord := strings.CutPrefix(string(id[:]), recordTag); isRecord && part == 0 {
		return s.node.serveRecord(chain.Height(binary.BigEndian.Uint64([]byte(height))))
	}
	return s.node.chain.SnapshotPart(ctx, id, part)
}

// serveRecord returns the record of a height for another node. Its errors distinguish a record that was pruned from one
// that may yet come.
func (n *Node) serveRecord(height chain.Height) ([]byte, error) {
	reached := n.state()
	record, err := n.journal.get(height)
	switch {
	case errors.Is(err, errJournalClosed):
		return nil, fmt.Errorf("%w: the node is not running", chain.ErrRefused)
	case err != nil:
		n.life.Fail(err)
		return nil, consensus.ErrStopped
	case record != nil:
		return record, nil
	case reached == nil || reached.Height < height:
		return nil, fmt.Errorf("%w: the node has not come that far", chain.ErrRefused)
	}
	return nil, fmt.Errorf("the record of that block: %w", consensus.ErrTrimmed)
}

// fetchRecord returns what a supplier says is the state of a height.
func fetchRecord(ctx context.Context, from chain.Source, height chain.Height) (*state, error) {
	var record []byte
	var err error
	switch supplier := from.(type) {
	case peer:
		record, err = supplier.record(ctx, height)
	case chain.SnapshotSource:
		record, err = supplier.SnapshotPart(ctx, recordID(height), 0)
	default:
		err = fmt.Errorf("%w: it is no chain.SnapshotSource, and so has no records", errors.ErrUnsupported)
	}
	if err != nil {
		return nil, err
	}
	return decodeRecord(record, height)
}

// decodeRecord decodes a record that another node has sent, and checks its height.
func decodeRecord(record []byte, height chain.Height) (*state, error) {
	s, err := decodeState(record)
	if err != nil {
		return nil, fmt.Errorf("%w: the record: %w", errFalse, err)
	}
	if s.Height != height {
		return nil, fmt.Errorf("%w: the record is of another height", errFalse)
	}
	return s, nil
}

func checkSigned(s *state, header chain.Header) error {
	if s.State() != header.State {
		return fmt.Errorf("%w: the record is not the one that the validators have signed", errFalse)
	}
	return nil
}

// fetchHeader fetches the header of a height, and verifies it starting from a trusted header. It starts from the
// genesis if the trusted header is zero or above the height. A feed may end early, so it asks again for as long as it
// makes progress.
func (o origin) fetchHeader(ctx context.Context, from chain.Source, trusted chain.Header, height chain.Height) (chain.Header, error) {
	if trusted.Height > height {
		trusted = chain.Header{}
	}
	for trusted.Height < height {
		reached, err := o.readHeaders(ctx, from, trusted, height)
		if reached.Height == trusted.Height {
			return chain.Header{}, err
		}
		trusted = reached
	}
	return trusted, nil
}

// readHeaders reads one feed, and returns the last header that it has verified. If that is below the height, the error
// tells why.
func (o origin) readHeaders(ctx context.Context, from chain.Source, last chain.Header, height chain.Height) (chain.Header, error) {
	verifier, err := chain.NewVerifier(o.chain, last)
	if err != nil {
		return last, err
	}
	feed, err := from.Feed(ctx, chain.Query{Trusted: last.Height, From: height, Count: 1, HeadersOnly: true})
	if err != nil {
		return last, err
	}
	defer func() { _ = feed.Close() }()
	for entry, err := range verifier.Read(feed) {
		if err != nil {
			return last, err
		}
		if entry.Header.Height > height {
			break
		}
		last = entry.Header
		if last.Height == height {
			return last, nil
		}
	}
	return last, fmt.Errorf("%w: it has left out the header", errFalse)
}

// fetchSigned returns the state of a height that the validators have signed.
func (n *Node) fetchSigned(ctx context.Context, from chain.Source, height chain.Height) (*state, error) {
	s, err := fetchRecord(ctx, from, height)
	if err != nil {
		return nil, err
	}
	_, last := hidden.Of(n.chain).Stored()
	header, err := n.origin.fetchHeader(ctx, from, last, height)
	if err != nil {
		return nil, err
	}
	return s, checkSigned(s, header)
}
