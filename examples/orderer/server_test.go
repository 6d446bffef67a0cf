package main

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

func TestATransactionIsInTheCommitThatItsReceiptNames(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1)
	c.start(0, defaultLimits())
	require.Empty(t, c.history(0, 0))
	requireProblem(t, c.get(0, "/v1/commits/latest/certificate"), http.StatusNotFound, "no such commit")

	for _, tx := range []string{"a", "\x00\xff\"\n<b>", bulky()} {
		a := c.post(0, tx)
		index := decode[receipt](t, a).Index
		require.Equal(t, fmt.Sprintf("{\"index\":%d}\n", index), a.body)
		commit := c.history(0, index-1)[0]
		require.Equal(t, [][]byte{[]byte(tx)}, commit.Transactions)

		// An outsider needs only the committee to check it.
		committee := c.config(0).committee
		proof := decode[certified](t, c.get(0, fmt.Sprint("/v1/commits/", index, "/certificate")))
		provenIndex, digest, err := proof.Certificate.Verify(committee)
		require.NoError(t, err)
		require.Equal(t, certified{index, commit.Digest, proof.Certificate}, proof)
		raw, err := consensus.ParseCommit(committee, []byte(c.get(0, fmt.Sprint("/v1/commits/", index, "/raw")).body))
		require.NoError(t, err)
		require.Equal(t, commit, line{provenIndex, digest, slices.Collect(raw.Transactions())})
		require.Equal(t, digest, raw.Digest)
	}
	require.Empty(t, c.history(0, 1<<64-1))
}

func TestBadRequestsGetJSONErrors(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, `max_transaction_size = 8`)
	c.start(0, defaultLimits())
	c.commit(0, "12345678")
	for _, test := range []struct {
		method, path, body string
		code               int
		text               string
	}{
		{"POST", "/v1/tx", "", 400, "empty"},
		{"POST", "/v1/tx", "123456789", 413, "at most 8 bytes"},
		{"GET", "/v1/tx", "", 405, "use POST"},
		{"POST", "/healthz", "", 405, "use GET"},
		{"GET", "/v1/commits?follow=true", "body", 400, "no body"},
		{"GET", "/v1/commits?after=-1", "", 400, `after is "-1"`},
		{"GET", "/v1/commits?after=", "", 400, `after is ""`},
		{"GET", "/v1/commits?after=18446744073709551616", "", 400, "after is"},
		{"GET", "/v1/commits?after=1&after=2", "", 400, "repeated"},
		{"GET", "/v1/commits?afer=1", "", 400, `unknown parameter "afer"`},
		{"GET", "/v1/commits?after=%zz", "", 400, "escape"},
		{"GET", "/v1/commits?follow=maybe", "", 400, `follow is "maybe"`},
		{"GET", "/v1/commits?after=newest", "", 400, `after is "newest", not a commit index, 0 or latest`},
		{"GET", "/v1/commits?skip_empty", "", 400, `skip_empty is "", not true or false`},
		{"GET", "/v1/commits?skip-empty=true", "", 400, "there are after, follow, skip_empty"},
		{"GET", "/v1/commits?limit=0", "", 400, `limit is "0"`},
		{"GET", "/v1/commits?limit=-1", "", 400, `limit is "-1"`},
		{"GET", "/v1/commits?wait=30", "", 400, `wait is "30", not a duration such as 30s`},
		{"GET", "/v1/commits?wait=1h", "", 400, "to 5m"},
		{"GET", "/v1/commits?heartbeat=1ns", "", 400, `heartbeat is "1ns"`},
		{"GET", "/v1/commits?wait=1s&follow=true", "", 400, "exclude each other"},
		{"GET", "/v1/commits/18446744073709551615/raw", "", 404, "no such commit"},
		{"GET", "/v1/commits/first/certificate", "", 400, `"first"`},
		{"GET", "/v1/commits/0/certificate", "", 404, "no such commit"},
		{"GET", "/v1/commits/999999/certificate", "", 404, "no such commit"},
		{"GET", "/v1/commits/999999/checkpoint", "", 404, "no such commit"},
		{"GET", "/<script>", "", 404, "/<script>"},
	} {
		a := c.request(0, test.method, test.path, strings.NewReader(test.body))
		requireProblem(t, a, test.code, test.text)
		require.NotContains(t, a.body, "<")
	}

	chunked := func(tx string) answer {
		return c.request(0, http.MethodPost, "/v1/tx", io.MultiReader(strings.NewReader(tx)))
	}
	requireProblem(t, chunked("123456789"), http.StatusRequestEntityTooLarge, "at most 8 bytes")
	require.Equal(t, http.StatusOK, chunked("12345678").code)

	fromAPage := c.send("POST /v1/tx HTTP/1.1\r\nHost: localhost\r\nSec-Fetch-Site: cross-site\r\nContent-Length: 1\r\n\r\nx")
	require.Equal(t, http.StatusForbidden, readCode(t, fromAPage))
}

func (c *cluster) delivered(tx string) bool {
	return slices.ContainsFunc(c.history(0, 0), func(commit line) bool {
		return slices.ContainsFunc(commit.Transactions, func(b []byte) bool { return string(b) == tx })
	})
}

func TestAPostWithoutAQuorumIsRefusedAndNeverCommitted(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, `request_timeout = "200ms"`, `retry_interval = "25ms"`)
	c.start(0, defaultLimits())
	requireProblem(t, c.get(0, "/healthz"), http.StatusServiceUnavailable, "starting")
	requireProblem(t, c.post(0, "early"), http.StatusServiceUnavailable, "starting")

	stop := c.start(1, defaultLimits())
	c.awaitCode(0, "/healthz", http.StatusOK)

	stop()
	c.awaitCode(0, "/healthz", http.StatusServiceUnavailable) // even though it has nothing to order
	require.False(t, c.status(0).Peers[0].Up)
	requireProblem(t, c.post(0, "refused"), http.StatusServiceUnavailable, "no-quorum")

	c.start(1, defaultLimits())
	eventually(t, "ordering resumes", func() bool { return c.post(0, "later").code == http.StatusOK })
	require.False(t, c.delivered("early"))
	require.False(t, c.delivered("refused"))
}

// slowToNotice keeps a node from noticing, within a test, that it has lost its quorum.
const slowToNotice = `retry_interval = "1m"`

// loseQuorum starts node 1 of two, and stops it once node 0 has had a quorum.
func (c *cluster) loseQuorum() {
	stop := c.start(1, defaultLimits())
	c.awaitCode(0, "/healthz", http.StatusOK)
	stop()
}

func TestAnUnknownOutcomeMayYetBeCommitted(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, `request_timeout = "200ms"`, slowToNotice)
	c.start(0, defaultLimits())
	c.loseQuorum()
	requireProblem(t, c.post(0, "queued"), http.StatusGatewayTimeout, "may yet be committed")
	edit(t, configPath(c.dir, 1), slowToNotice, "")
	c.start(1, defaultLimits())
	eventually(t, "the queued transaction is committed", func() bool { return c.delivered("queued") })
}

func TestAFullQueueRefuses(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, `request_timeout = "100ms"`, `max_transaction_size = "3MiB"`, slowToNotice)
	c.start(0, defaultLimits())
	c.loseQuorum()
	var a answer
	for range 8 {
		a = c.post(0, strings.Repeat("x", 3<<20))
		if a.code != http.StatusGatewayTimeout {
			break
		}
	}
	requireProblem(t, a, http.StatusTooManyRequests, "the queue is full")
}

func TestStatusAndMetricsReflectTheWork(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2)
	c.start(0, defaultLimits())
	c.start(1, defaultLimits())
	index := c.commit(1, "one")
	eventually(t, "the peer is up", func() bool { return c.status(1).Peers[0].Up })

	s := c.status(1)
	require.GreaterOrEqual(t, s.Committed, index)
	require.EqualValues(t, 1, s.Validator)
	require.Equal(t, c.config(1).committee.Fingerprint(), s.Fingerprint)
	require.Equal(t, c.config(1).peers[0].Key, s.Peers[0].Key)
	require.NotNil(t, s.Evidence)

	metrics := c.get(1, "/metrics").body
	for _, sample := range []string{
		`commit_latency_seconds_count 1\n`, `fsync_seconds_count [1-9]`, `round [1-9]`, `commit_index [1-9]`,
		`decisions_total\{kind="direct_commit"\} [1-9]`, `leader_timeouts_total \d`, `peer_up\{peer="0"\} 1`,
		`queue_bytes\{queue="submitted"\} 0`, `http_requests_total\{code="200",route="/v1/status"\} [1-9]`,
		`healthy 1`, `equivocators 0`, `peer_shunned\{peer="0"\} 0`,
	} {
		require.Regexp(t, "\norderer_"+sample, metrics)
	}
}

// Dashboards and alerts depend on these.
func TestMetricsKeepTheirNamesTypesAndLabels(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2)
	c.start(0, defaultLimits())
	scrape := c.get(0, "/metrics").body
	for kind, samples := range map[string]string{
		"gauge": `healthy commit_index round equivocators queue_bytes{queue="submitted"} queue_bytes{queue="proposed"}
			queue_bytes{queue="pending"} peer_up{peer="1"} peer_queue_bytes{peer="1"} peer_shunned{peer="1"}
			peer_unawaited{peer="1"} peer_unlinked{peer="1"} state{state="starting"}`,
		"counter": `leader_timeouts_total carried_over_total decisions_total{kind="direct_commit"}
			decisions_total{kind="indirect_commit"} decisions_total{kind="direct_skip"} decisions_total{kind="indirect_skip"}
			peer_dropped_total{direction="in",peer="1"} peer_dropped_total{direction="out",peer="1"} peer_rejected_total{peer="1"}`,
	} {
		for sample := range strings.FieldsSeq(samples) {
			name, _, _ := strings.Cut(sample, "{")
			require.Contains(t, scrape, "# TYPE orderer_"+name+" "+kind+"\n")
			require.Contains(t, scrape, "\norderer_"+sample+" ")
		}
	}
	require.Contains(t, scrape, "\norderer_healthy 0\n")
	require.Contains(t, scrape, "\ngo_sched_gomaxprocs_threads ")
}
