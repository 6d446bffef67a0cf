package pool

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

func TestAnOfferThatTheLastBlockOvertakesIsJudgedAgain(t *testing.T) {
	r := newRig(t, 1, format.Format2, tuning.PoolBytes)
	r.Enter(r.now, r.epochUnder(tight(), 1, 2, 3, 4, 5, 6))
	e := r.add(r.admission("", 0, 0, 1, 20))
	expired := func(applier.Admission) applier.Verdict { return applier.Verdict{Refusal: errors.New("it has expired")} }
	r.Delivered(r.now, r.block(nil))
	r.recheck(expired)
	require.True(t, e.Forwarding())

	r.Taken(r.now, e, 0)
	r.recheck(expired)
	require.ErrorContains(t, e.Err, "it has expired")
}
