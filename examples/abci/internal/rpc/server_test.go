package rpc_test

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/rpc"
)

func TestBatches(t *testing.T) {
	n := newNode(t, func(s *rpc.Server) { s.Limits.MaxRequestBatchSize = 3 })
	n.commit(n.Next())
	batch := n.client.NewBatch()
	must(batch.Header(n.ctx, nil))
	must(batch.ABCIInfo(n.ctx))
	results := must(batch.Send(n.ctx))
	assert.EqualValues(t, 1, results[0].(*ctypes.ResultHeader).Header.Height)
	assert.Equal(t, "fake", results[1].(*ctypes.ResultABCIInfo).Response.Data)

	const bare = `{"jsonrpc":"2.0","id":1,"method":"header"}`
	text, _ := n.fetch("/", bare)
	assert.Contains(t, text, `"height":"1"`, "CometBFT panics without params")
	text, _ = n.fetch("/", "["+bare+`,{"id":"b","method":"other"},{"method":"health"}]`)
	assert.Regexp(t, `^\[.*"height":"1".*"id":"b".*Method not found"}}\]$`, text)
	text, _ = n.fetch("/", "["+strings.Repeat(bare+",", 3)+bare+"]")
	assert.Contains(t, text, "batch request exceeds maximum (3)")
	text, _ = n.fetch("/", "{")
	assert.Contains(t, text, "Parse error")
}

func TestABodyIsBounded(t *testing.T) {
	n := newNode(t, func(s *rpc.Server) {
		s.Limits.MaxBodyBytes = 200
		s.Limits.MaxRequestBatchSize = 0
	})
	large := `{"id":1,"method":"health"}` + strings.Repeat(" ", 200)
	text, _ := n.fetch("/", large)
	assert.Contains(t, text, "request body too large")
	s := n.dial()
	require.NoError(t, s.WriteMessage(1, []byte(large)))
	s.awaitEnd()
}

func TestConnectionsAreBounded(t *testing.T) {
	n := newNode(t, func(s *rpc.Server) { s.Limits.MaxOpenConnections = 1 })
	s := n.dial()
	impatient := http.Client{Timeout: 50 * time.Millisecond}
	_, err := impatient.Get("http://" + n.address + "/health") //nolint:bodyclose // there is none
	require.True(t, os.IsTimeout(err))
	require.NoError(t, s.Close())
	must(n.client.Health(n.ctx))
}

func TestLargeResponsesShareABudget(t *testing.T) {
	const size = 40 << 10
	n := newNode(t, func(s *rpc.Server) {
		s.Genesis.AppState = json.RawMessage(`"` + strings.Repeat("x", 3*size) + `"`)
	})
	for range 3 {
		n.commit(n.Next("ann:" + strings.Repeat("x", size+int(n.Height))))
	}
	require.True(t, n.Occupy(rpc.MaxHeld-5*size/2))
	for _, path := range []string{`/block_search?query="block.height>0"`, `/tx_search?query="tx.height>0"`, "/genesis", "/genesis_chunked"} {
		text, _ := n.fetch(path, "")
		assert.Contains(t, text, "no room for so large a response", path)
	}
	for range 3 { // Each gives its room back.
		require.Eventually(t, func() bool {
			_, err := n.client.BlockSearch(n.ctx, "block.height > 0", nil, new(2), "")
			return err == nil
		}, time.Minute, time.Millisecond)
	}
}

func TestALargeGenesisComesInChunks(t *testing.T) {
	n := newNode(t, func(s *rpc.Server) {
		s.Genesis.AppState = json.RawMessage(`"` + strings.Repeat("x", 16<<20) + `"`)
	})
	_, err := n.client.Genesis(n.ctx)
	require.ErrorContains(t, err, "please use the genesis_chunked API")
	chunk := must(n.client.GenesisChunked(n.ctx, 1))
	assert.Equal(t, 2, chunk.TotalChunks)
	assert.Less(t, len(chunk.Data), 1000)
}

func TestBrowsers(t *testing.T) {
	n := newNode(t, func(s *rpc.Server) { s.Limits.CORSAllowedOrigins = []string{"https://wallet.example"} })
	_, header := n.fetch("/health", "", "Origin", "https://wallet.example")
	assert.Equal(t, "https://wallet.example", header.Get("Access-Control-Allow-Origin"))
	_, header = n.fetch("/health", "", "Origin", "https://other.example")
	assert.Empty(t, header.Get("Access-Control-Allow-Origin"))

	page, _ := n.fetch("/", "", "Host", "a'b&c")
	assert.Contains(t, page, "//a&#39;b&amp;c/tx_search")
	assert.NotContains(t, page, "a'b")
}

func TestTLS(t *testing.T) {
	donor := httptest.NewTLSServer(nil) // of a certificate, and of a client that trusts it
	defer donor.Close()
	pair, dir := donor.TLS.Certificates[0], t.TempDir()
	write := func(kind string, data []byte) string {
		path := filepath.Join(dir, kind)
		require.NoError(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: data}), 0o600))
		return path
	}
	n := newNode(t, func(s *rpc.Server) {
		s.Limits.TLSCertFile = write("CERTIFICATE", pair.Certificate[0])
		s.Limits.TLSKeyFile = write("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(pair.PrivateKey)))
	})
	response, err := donor.Client().Get("https://" + n.address + "/health")
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	assert.Equal(t, http.StatusOK, response.StatusCode)

	require.NoError(t, os.Remove(n.Limits.TLSKeyFile))
	assert.ErrorContains(t, n.Serve(n.ctx, must(net.Listen("tcp", "127.0.0.1:0"))), "rpc.tls_key_file")
}
