package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// Rounds take 10 ms, until a crash makes the quorum need the slow validator.
func TestASlowSignerNeitherSlowsTheOthersNorIsMissedWhenNeeded(t *testing.T) {
	t.Parallel()
	s := Deployed(6, 1)
	s.Network.Delay = between(9*ms, 10*ms)
	s.MaxGap = 3 * time.Second
	s.Load = Load{Rate: 60, Size: 8, Warmup: 2 * time.Second, Until: 22 * time.Second}
	s.Signer = func(_ time.Duration, a dag.Author) SignerCall {
		return map[bool]SignerCall{true: {Takes: 100 * ms}}[a == 0]
	}
	s.Outages = []Outage{{Author: 5, At: 20 * time.Second}}
	result := mustRun(t, s)
	t.Logf("gap %v", result.LongestGap)
	require.Less(t, result.Latency.Milliseconds(0.5), 50.0)
	require.Less(t, result.Latency.Milliseconds(0.99), 2000.0, "a sixth of the transactions are its own")
}
