package certify

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

const rate = 32

// newCertifier returns that of validator 0 of six.
func newCertifier() *Certifier {
	committee := dagtest.Equal(6, dag.Params{}).Committee
	return New(Config{Committee: committee, Settings: &tuning.Settings{RetryInterval: time.Second}, Signer: new(pace.Signer), Rate: rate})
}

func TestAPeerThatAsksForMuchDoesNotKeepOthersWaiting(t *testing.T) {
	c, now := newCertifier(), time.Unix(1e9, 0)
	c.Settle(1000)
	for index := range wire.Index(500) {
		c.HearRequest(1, wire.SignRequest{Index: index + 1})
	}
	c.HearRequest(2, wire.SignRequest{Index: 900})
	c.HearRequest(2, wire.SignRequest{Index: 1001})
	var signed []wire.Index
	var wake alarm.Alarm
	for actions := c.Advance(now, &wake); actions.Sign != 0; actions = c.Advance(now, &wake) {
		signed = append(signed, actions.Sign)
		c.Signed(nil)
	}
	require.Equal(t, []wire.Index{1, 900, 2}, signed[:3])
	require.Len(t, signed, rate+1)
	require.Equal(t, tuning.MostCertificates-rate, c.signingQueue.waiting)
	require.Equal(t, now.Add(time.Second/rate), wake.At())
}

func TestACertificateNeedsASettledCommitAndWeakStakeOnOneDigest(t *testing.T) {
	c, now := newCertifier(), time.Unix(1e9, 0)
	c.Collect(5)
	require.Zero(t, c.Advance(now, new(alarm.Alarm)))

	c.Settle(5)
	actions := c.Advance(now, new(alarm.Alarm))
	require.Len(t, actions.Sends, 5)
	require.EqualValues(t, 5, actions.Sign)
	require.NoError(t, c.Check(5))
	require.Error(t, c.Check(4), "the commit is not durable")

	reply := wire.SignReply{Index: 5}
	require.Zero(t, c.Signed(&reply))
	require.Zero(t, c.HearReply(1, wire.SignReply{Index: 5, Digest: [32]byte{1}}))
	require.Zero(t, c.HearReply(2, reply))
	require.Len(t, c.HearReply(3, reply).Certificates[0].Signatures, 3)
	require.Equal(t, []Send{{To: 4, Message: reply}}, c.HearRequest(4, wire.SignRequest{Index: 5}).Sends)
}
