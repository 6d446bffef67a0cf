package main

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

const (
	// patientServer outwaits any test, so a request that ends has not just run out of time.
	patientServer = `request_timeout = "1h"`
	// fullOfProofs is answered at once: with 429 while every place for proofs is taken.
	fullOfProofs = "/v1/commits/0/raw"
)

// hold asks node 0 for path, and returns once the request has taken the last place of its
// kind, which probe shows by a 429. The answer comes on the channel.
func (c *cluster) hold(path, probe string) <-chan answer {
	answered := make(chan answer, 1)
	go func() {
		a := c.get(0, path)
		for a.code == http.StatusTooManyRequests { // the probe had the place
			a = c.get(0, path)
		}
		answered <- a
	}()
	eventually(c.t, path+" waits", func() bool {
		require.Empty(c.t, answered, "%s was answered at once", path)
		return c.get(0, probe).code == http.StatusTooManyRequests
	})
	return answered
}

func TestARequestAboutACommitWaitsForIt(t *testing.T) {
	t.Parallel()
	fronts := map[string]func(*cluster) *cluster{
		"direct": func(c *cluster) *cluster { return c },
		"nginx":  func(c *cluster) *cluster { return c.behindNginx("") },
	}
	for name, front := range fronts {
		for _, route := range []string{"certificate", "checkpoint", "raw"} {
			t.Run(name+" "+route, func(t *testing.T) {
				t.Parallel()
				c, _ := startAlone(t, func(l *limits) { l.proofs = 1 }, patientServer)
				path := "/v1/commits/1/" + route
				early := front(c).hold(path, fullOfProofs)
				c.commit(0, "one")
				got := <-early
				require.Equal(t, http.StatusOK, got.code, got.body)
				c.awaitCode(0, fullOfProofs, http.StatusNotFound)
				require.Equal(t, c.get(0, path).body, got.body)
			})
		}
	}
}

func TestEveryValidatorCertifiesWhatAnotherHasJustAcknowledged(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 3, patientServer)
	for i := range 3 {
		c.start(i, defaultLimits())
	}
	committee := c.config(0).committee
	for i := range 12 {
		index := c.commit(i%3, "one")
		proof := decode[certified](t, c.get((i+1)%3, fmt.Sprint("/v1/commits/", index, "/certificate")))
		proven, _, err := proof.Certificate.Verify(committee)
		require.NoError(t, err)
		require.Equal(t, index, proven)
	}
}

func TestAWaitEndsWithItsClientAndAtShutdown(t *testing.T) {
	t.Parallel()
	c, stop := startAlone(t, func(l *limits) {
		l.proofs = 1
		l.streams = 1
	}, patientServer)
	const proof, poll, fullOfStreams = "/v1/commits/1/certificate", "/v1/commits?wait=5m", "/v1/commits"
	for path, probe := range map[string]string{proof: fullOfProofs, poll: fullOfStreams} {
		eventually(t, "a client waits, and leaves", func() bool {
			conn := c.send("GET " + path + " HTTP/1.1\r\nHost: localhost\r\n\r\n")
			defer func() { require.NoError(t, conn.Close()) }()
			c.get(0, "/v1/status") // gives it time to arrive
			return c.get(0, probe).code == http.StatusTooManyRequests
		})
		eventually(t, "its place is free", func() bool { return c.get(0, probe).code != http.StatusTooManyRequests })
	}

	waiting := []<-chan answer{c.hold(proof, fullOfProofs), c.hold(poll, fullOfStreams)}
	stop()
	for _, answered := range waiting {
		requireProblem(t, <-answered, http.StatusServiceUnavailable, "stopping")
	}
}

func TestThoseWhoWaitHoldUpNobodyAndAllGetTheirTurn(t *testing.T) {
	t.Parallel()
	const waiters = 8
	c, _ := startAlone(t, func(l *limits) { l.provers = 1 }, patientServer)
	first := c.commit(0, "one")
	future := c.status(0).Committed + 20
	codes := make(chan int, waiters)
	for range waiters {
		go func() { codes <- c.get(0, fmt.Sprint("/v1/commits/", future, "/certificate")).code }()
	}
	for index := first; index < future; index = c.commit(0, "more") {
		require.Equal(t, http.StatusOK, c.get(0, fmt.Sprint("/v1/commits/", first, "/certificate")).code)
	}
	for range waiters {
		require.Equal(t, http.StatusOK, <-codes)
	}
}

func TestACommitThatDoesNotComeIsNotFound(t *testing.T) {
	t.Parallel()
	brief, _ := startAlone(t, func(*limits) {}, `request_timeout = "20ms"`)
	brief.awaitCode(0, "/healthz", http.StatusOK)
	requireProblem(t, brief.get(0, "/v1/commits/1/certificate"), http.StatusNotFound, "has made 0")

	patient, _ := startAlone(t, func(*limits) {}, patientServer)
	patient.awaitCode(0, "/healthz", http.StatusOK)
	requireProblem(t, patient.get(0, fmt.Sprint("/v1/commits/", farAhead+1, "/certificate")), http.StatusNotFound, "has made 0")
}

func TestAValidatorThatMayBeBehindDoesNotDenyACommit(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, `request_timeout = "20ms"`)
	c.start(0, defaultLimits())
	for _, index := range []int{1, farAhead + 1} {
		requireProblem(t, c.get(0, fmt.Sprint("/v1/commits/", index, "/raw")), http.StatusServiceUnavailable, "starting: ask another")
	}

	downloading := consensus.Status{State: consensus.StateOrdering, Committed: 5, Ordered: 9}
	require.Equal(t, http.StatusServiceUnavailable, statusOf(missingCommit(downloading, 9)))
	require.Equal(t, http.StatusNotFound, statusOf(missingCommit(downloading, 10)))
}
