package main

import (
	"encoding/binary"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A clientStatus is written from the manual, and shares no type with the server.
type clientStatus struct {
	Fingerprint crypto.Digest
	Committee   struct {
		Chain                                                          string
		Epoch, Quorum, Weak, Schedule, Period, Leaders, Overlap, Depth uint64
		Pipelined                                                      bool
		Transaction                                                    uint64 `json:"max_transaction_bytes"`
		Payload                                                        uint64 `json:"max_payload_bytes"`
		Budget                                                         *dag.Budget
		Validators                                                     []dag.Member
	}
}

func TestAClientRebuildsTheFingerprintFromTheStatus(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		settings []string
		payload  uint64
	}{
		"defaults":           {nil, 1 << 20},
		"small transactions": {[]string{`max_transaction_size = 100`, `depth = 50`}, 1 << 20},
		"overlap":            {[]string{`overlap = 4`}, 1 << 20},
		"large transactions": {[]string{`max_transaction_size = "2MiB"`}, 2<<20 + 4},
		"budget":             {[]string{`budget = { byzantine = 0, crash = 2 }`}, 1 << 20},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, 3, test.settings...)
			edit(t, configPath(c.dir, 0), "stake = 1", "stake = 7")
			c.start(0, defaultLimits())
			s := decode[clientStatus](t, c.get(0, "/v1/status"))
			got := s.Committee
			require.Equal(t, test.payload, got.Payload)

			committee, err := dag.NewCommittee(got.Validators, dag.Params{
				Chain:               got.Chain,
				Epoch:               got.Epoch,
				Budget:              got.Budget,
				Schedule:            dag.ScheduleKind(got.Schedule),
				Period:              dag.Round(got.Period),
				Leaders:             int(got.Leaders),
				Unpipelined:         !got.Pipelined,
				Overlap:             int(got.Overlap),
				Depth:               dag.Round(got.Depth),
				MaxTransactionBytes: int(got.Transaction),
				MaxPayloadBytes:     int(got.Payload),
			})
			require.NoError(t, err)
			require.Equal(t, s.Fingerprint, committee.Fingerprint())

			// A client in another language follows dag/FORMAT.md.
			require.True(t, got.Pipelined)
			encoded, err := binary.Append(append([]byte{1, byte(len(got.Chain))}, got.Chain...), binary.BigEndian, []uint64{
				got.Epoch, got.Quorum, got.Weak, got.Schedule, got.Period, got.Leaders, 1,
				got.Depth, got.Transaction, got.Payload, uint64(len(got.Validators)),
			})
			require.NoError(t, err)
			encoded, err = binary.Append(encoded, binary.BigEndian, got.Validators)
			require.NoError(t, err)
			if got.Overlap > 1 {
				encoded = binary.BigEndian.AppendUint64(encoded, got.Overlap)
			}
			require.Equal(t, s.Fingerprint, crypto.Hash("odontoceti committee", encoded))
		})
	}
}
