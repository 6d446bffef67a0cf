package main

import (
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// equivocate plays node 1 of two, and sends node 0 twins until it has evidence.
func (c *cluster) equivocate() {
	config := c.config(1)
	signer, self, err := config.identity()
	require.NoError(c.t, err)
	listener, err := net.Listen("tcp", config.peers[self].Addr)
	require.NoError(c.t, err)
	tcp, err := transport.NewTCP(transport.Config{Signer: signer, Listener: listener})
	require.NoError(c.t, err)
	defer func() { require.NoError(c.t, tcp.Close()) }()
	endpoint, err := tcp.Open(config.committee.Params().Epoch, config.peers)
	require.NoError(c.t, err)
	eventually(c.t, "there is evidence", func() bool {
		for time := range dag.Time(2) {
			twin, err := dag.Draft{
				Author:  self,
				Round:   1,
				Time:    time,
				Parents: []dag.Ref{{Author: self}, {}},
			}.Sign(config.committee, signer)
			require.NoError(c.t, err)
			endpoint.Send(config.peers[0].Key, twin.Bytes())
		}
		return len(c.status(0).Evidence) > 0
	})
}

func TestAnEquivocatorShowsInStatusMetricsAndInspect(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2)
	stop := c.start(0, defaultLimits())
	require.Contains(t, c.get(0, "/v1/status").body, `"shunned":false,"unawaited":false,"unlinked":false`)
	require.NotContains(t, c.get(0, "/v1/status").body, `"reason"`)
	require.NotContains(t, c.get(0, "/metrics").body, "peer_reason")

	c.equivocate()
	evidence := c.status(0).Evidence
	require.Len(t, evidence, 1)
	require.EqualValues(t, 1, evidence[0].First.Author)
	require.NoError(t, evidence[0].Verify(c.config(0).committee))
	require.Contains(t, c.get(0, "/v1/status").body, `"shunned":true,"unawaited":true,"unlinked":true,"reason":"equivocated"`)
	metrics := c.get(0, "/metrics").body
	for _, sample := range []string{
		`equivocators`, `peer_shunned{peer="1"}`, `peer_unawaited{peer="1"}`, `peer_unlinked{peer="1"}`,
		`peer_reason{peer="1",reason="equivocated"}`,
	} {
		require.Contains(t, metrics, "\norderer_"+sample+" 1\n")
	}

	stop()
	out, err := orderer(t, "inspect", "-config", configPath(c.dir, 0))
	require.NoError(t, err)
	require.Contains(t, out, "validator 1 signed round 1 twice")
}
