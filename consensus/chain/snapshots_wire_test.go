package chain

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// goldenSnapshot returns the manifest and the catalog of a snapshot whose pieces are "first", "" and "third".
func goldenSnapshot() (*format.Manifest, format.Catalog) {
	m := &format.Manifest{
		Snapshot: format.Snapshot{Height: 7, Format: 2, Pieces: 3, Metadata: []byte("meta")},
		Sizes:    []uint32{5, 0, 5},
		Hashes:   []crypto.Digest{format.HashPart([]byte("firstthird"))},
	}
	_, offer := m.Encode()
	return m, format.Catalog{First: 4, Last: 9, Offers: []format.SnapshotOffer{offer}}
}

func TestTheGoldenSnapshot(t *testing.T) {
	m, catalog := goldenSnapshot()
	manifest, offer := m.Encode()
	request := mesh.EncodeRequest(9, mesh.SnapshotRequest{Query: format.SnapshotQuery{ID: offer.ID, Part: 1}})
	want, err := os.ReadFile("testdata/snapshots.txt")
	require.NoError(t, err)
	require.Equal(t, string(want), fmt.Sprintf("manifest %x\ncatalog %x\nrequest %x\n", manifest, catalog.Encode(), request))
}

// What is decoded has one encoding, and its parts add up to its size.
func FuzzManifest(f *testing.F) {
	m, _ := goldenSnapshot()
	encoded, _ := m.Encode()
	f.Add(encoded)
	f.Fuzz(func(t *testing.T, data []byte) {
		m, offer, err := format.DecodeManifest(data)
		if err != nil {
			return
		}
		again, named := m.Encode()
		require.Equal(t, data, again)
		require.Equal(t, offer, named)
		require.Len(t, m.Hashes, offer.Parts()-offer.ManifestParts())
	})
}

func FuzzCatalog(f *testing.F) {
	_, catalog := goldenSnapshot()
	f.Add(catalog.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		catalog, err := format.DecodeCatalog(data)
		if err != nil {
			return
		}
		require.Equal(t, data, catalog.Encode())
		for _, offer := range catalog.Offers {
			var total uint64
			for part := range offer.Parts() {
				total += uint64(offer.PartBytes(part))
			}
			require.Equal(t, offer.Bytes(), total)
		}
	})
}

func TestAManifestOrACatalogBeyondALimitIsRefused(t *testing.T) {
	for cause, edit := range map[string]func(*format.Manifest){
		"height is 0":          func(m *format.Manifest) { m.Height = 0 },
		"a piece has":          func(m *format.Manifest) { m.Sizes[0] = format.MaxPieceBytes + 1 },
		"524289 pieces":        func(m *format.Manifest) { m.Sizes = make([]uint32, format.MaxPieces+1) },
		"its metadata":         func(m *format.Manifest) { m.Metadata = make([]byte, format.MaxMetadataBytes+1) },
		"0 hashes for 1 parts": func(m *format.Manifest) { m.Hashes = nil },
		"its pieces have":      func(m *format.Manifest) { m.Sizes = slices.Repeat([]uint32{format.MaxPieceBytes}, 20_000) },
	} {
		m, _ := goldenSnapshot()
		edit(m)
		encoded, _ := m.Encode()
		_, _, err := format.DecodeManifest(encoded)
		require.ErrorContains(t, err, cause)
	}
	for cause, edit := range map[string]func(*format.Catalog){
		"9 offers":         func(c *format.Catalog) { c.Offers = slices.Repeat(c.Offers, format.MaxOffers+1) },
		"id is zero":       func(c *format.Catalog) { c.Offers[0].ID = crypto.Digest{} },
		"its manifest has": func(c *format.Catalog) { c.Offers[0].ManifestBytes = 1 << 31 },
		"its pieces have":  func(c *format.Catalog) { c.Offers[0].PieceBytes = 1 << 63 },
	} {
		_, catalog := goldenSnapshot()
		edit(&catalog)
		_, err := format.DecodeCatalog(catalog.Encode())
		require.ErrorContains(t, err, cause)
	}
}

func TestTheRoutesOfSnapshotsRefuseWhatIsNotOnOffer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _ := offering(t)
		status := func(source Source, path string) int {
			response := httptest.NewRecorder()
			Handler(source).ServeHTTP(response, httptest.NewRequestWithContext(t.Context(), http.MethodGet, path, nil))
			return response.Code
		}
		node := w.host(0).Node
		id := offerOf(t, node).ID.String()
		for path, want := range map[string]int{
			"/snapshots":                                     http.StatusOK,
			"/snapshots/" + id + "/3":                        http.StatusOK,
			"/snapshots/" + id + "/4":                        http.StatusGone,
			"/snapshots/" + id + "/4294967295":               http.StatusGone,
			"/snapshots/" + crypto.Digest{1}.String() + "/0": http.StatusGone,
			"/snapshots/" + crypto.Digest{}.String() + "/0":  http.StatusBadRequest,
			"/snapshots/" + id + "/4294967296":               http.StatusBadRequest,
			"/snapshots/" + id + "/-1":                       http.StatusBadRequest,
			"/snapshots/abc/0":                               http.StatusBadRequest,
			"/snapshots?all=true":                            http.StatusBadRequest,
		} {
			require.Equal(t, want, status(node, path), path)
		}
		require.Equal(t, http.StatusNotImplemented, status(w.source(0), "/snapshots"))
	})
}

func TestTheClientOfSnapshotsTellsWhatAServerHasDone(t *testing.T) {
	ask := func(handler http.HandlerFunc) error {
		server := httptest.NewServer(handler)
		defer server.Close()
		_, err := HTTP(server.URL, nil).(SnapshotSource).SnapshotPart(t.Context(), crypto.Digest{1}, 0)
		return err
	}
	require.ErrorIs(t, ask(http.NotFound), errors.ErrUnsupported)
	require.ErrorIs(t, ask(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusGone) }), consensus.ErrTrimmed)
	require.ErrorContains(t, ask(func(w http.ResponseWriter, _ *http.Request) {
		for err := error(nil); err == nil; {
			_, err = io.WriteString(w, "an answer without an end")
		}
	}), "more than 1048576 bytes")
}
