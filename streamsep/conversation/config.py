"""The tuned values, by stage. A name ends with its unit, if it has one; a `memory` is the time to fall to 1/e.

Angles become delays through the array's size (`Aperture.delay_per_radian`), so they also apply without its geometry.
"""

from typing import NamedTuple


class FloorTuning(NamedTuple):
    history_seconds: float = 6.0  # long enough to hold a pause in any turn
    quantile: float = 0.1  # of that history; low, so that speech does not lift it
    minimum_seconds: float = 2.0  # the floor is never under this time's minimum, so it soon rises when a fan starts
    smoothing_seconds: float = 0.03  # less than the gap between two words
    sampling_seconds: float = 0.032  # the smoothed power changes no faster
    update_seconds: float = 0.25  # between two quantiles, which are costly
    presence_snr: tuple[float, float] = 2.25, 8.25  # power ratios for a presence of 0 and 1; noise is seldom above
    leakage: float = 2e-6  # of a frame's highest power: a weaker bin may hold only side lobes, with the peak's phases


class ArrivalTuning(NamedTuple):
    segment_seconds: float = 0.064  # gives one arrival; about as long as a syllable's onset
    range_hz: tuple[float, float] = 300, 7000  # lower, phases hardly differ; higher, there is little speech
    band_hz: float = 80  # narrow enough that a plane wave's phase barely turns within it
    reverberation_memory_seconds: float = 0.055  # of a usual room's power; a bin above that decay is an onset
    least_onset_bands: float = 0.3  # a segment with fewer is not worth a search
    direct_share: float = 0.6  # of an onset's power; the rest is diffuse, and would pull the delays towards zero
    background_memory_seconds: float = 20.0  # of the coherence that gives the array's size; spans several talkers
    quiet_bin_weight: float = 0.05  # in that coherence, since such a bin may hold only the microphones' own noise
    first_span_metres: float = 0.07  # assumed until an array's size is measured: a usual USB array
    least_delay_per_radian_seconds: float = 7e-5  # of such an array; less would let scatter split a talker
    least_reach_metres: float = 0.3  # of a free search, because noise from one direction makes an array seem small
    plane_wave_span_metres: float = 0.4  # across a wider array, a talker's wavefront is curved


class MotionTuning(NamedTuple):
    initial_error_deg: float = 15  # of a new track, so that its first arrivals decide
    turn_error_deg: float = 5  # at the start of a turn, since people shift while they listen
    measurement_error_deg: float = 3.0  # the scatter of arrivals of strength 1
    outlier_deg: float = 6.0  # an arrival further off counts ever less, since it may blend two talkers
    speed_deg_per_second: float = 5.0  # the velocity's standard deviation: a stroll round a table
    velocity_memory_seconds: float = 2.0  # walkers turn and stop
    coasting_seconds: float = 1.0  # for which a silent track moves on; that bridges the gaps between words
    new_turn_seconds: float = 2.0  # after a longer silence the velocity is unknown
    settled_arrivals: int = 8  # in a turn, before which the position is too noisy to measure a walk from
    least_walk_deg: float = 7.0  # within one turn; a seated talker's head moves less
    walk_seconds: tuple[float, float] = 1, 4  # the least time to measure a walk in, and to tell that it has stopped
    restless_deg: float = 12.0  # moved while speaking, after which a talker may have outrun their track
    longest_jump_deg: float = 40.0  # of such a talker; a voice further off is someone else's
    roaming_deg: float = 30.0  # a talker who has walked this far may also turn round unheard
    farthest_unheard_deg: float = 100.0  # beyond it, a newcomer is likelier than a silent walk


class AdmissionTuning(NamedTuple):
    """A source becomes a talker once it has `required_support` and passes the speech test: see tracks/tracker.py."""

    required_support: float = 1.5  # summed over arrivals. Lower admits sooner; at 1, one clear arrival is enough
    most_support_per_arrival: float = 1.0  # so that one stray arrival, however clear, is not enough
    support_memory_seconds: float = 3.0  # so that chance arrivals never add up
    least_strength: float = 0.3  # of an arrival; those of noise are mostly weaker
    talker_gate_deg: float = 15  # an arrival this near a talker is theirs; heads move that far
    candidate_gate_deg: float = 12  # narrower, so that scattered reflections do not support one another
    reflection_discount: float = 0.05  # support that candidates lose when a talker is heard, as reflections are then
    reflection_strength: float = 1.5  # that loss grows with the talker's arrival up to this strength
    chance_evidence_nats: float = 3.0  # for a trial class; a reflection or a flicker of the noise rarely has more
    chance_share: float = 0.2  # of the known talkers' evidence, added to that, since their reflections grow with it
    noise_source_penalty: float = 3.0  # from failed speech tests, at which a candidate is left to the noise model
    penalty_memory_seconds: float = 120.0  # so that someone can later speak from where a machine stood
    history_seconds: float = 2.5  # of frames for the speech test: enough for a slow syllable
    recall_seconds: float = 1.2  # how far back a new talker's first words are looked for
    unnoticed_speech_seconds: float = 0.2  # of speech that usually comes before their first arrival
    first_update_seconds: float = 0.5  # of those frames start their class; earlier ones may be someone else's
    noise_kept: float = 0.1  # of the noise model, when it turns out to have learned a talker


class SpeechTuning(NamedTuple):
    """A threshold is (first value, step for each unit of penalty, last value), or a machine would pass by chance."""

    least_voicing: tuple[float, float, float] = 3.6, 0.3, 6.5  # standard deviations; noise has 3. Lower admits sooner
    least_snr_db: tuple[float, float, float] = 10.3, 0.15, 13.0  # distant babble has a pitch, but about 8 dB
    least_syllable_db: tuple[float, float, float] = 8.0, 0.3, 16.0  # a machine's level swings less
    most_crest_db: tuple[float, float, float] = 14.0, -2.0, 6.0  # a knock has more
    most_loopback_correlation: tuple[float, float, float] = 0.4, -0.02, 0.3  # residual echo has more
    most_echo_response: float = 0.8  # of the cancelled echo's peak steered response: the loudspeaker's own direction
    loud_snr_db: tuple[float, float] = 12, 16  # over this range, noise gains up to `loud_voicing` by chance
    loud_voicing: float = 1.3  # standard deviations
    unvoiced_penalty: float = 0.2  # less than the 1 of other failures, since a word may well begin with a hiss
    pitch_hz: tuple[float, float] = 75, 420  # from a low man's voice to a child's
    harmonics_hz: tuple[float, float] = 80, 2300  # higher harmonics are smeared within a frame
    envelope_hz: float = 310  # smoothing over it leaves the formants, which are subtracted
    recent_seconds: float = 0.35  # in which the pitch and the SNR are measured: the candidate's latest syllable
    steady_pitch_seconds: float = 0.064  # a pitch that chance made does not last so long
    syllable_seconds: float = 0.11  # a clink or a knock is shorter
    longest_echo_seconds: float = 0.3  # the longest delay from loopback to microphone that is cancelled


class MixtureTuning(NamedTuple):
    prior_seconds: float = 0.8  # of frames that a prior counts for, which keeps a class on one talker in all bins
    noise_prior_ratio: float = 3  # the noise's prior is heavier, or its class would learn a steady talker
    direct_share: float = 0.7  # of a talker's prior; the rest is diffuse, for their reverberation
    sensor_noise: float = 0.01  # of the diffuse field's power, which at low frequencies is otherwise singular
    loading: float = 1e-4  # of a shape's mean diagonal, so that float32 can invert it
    shape_memory_ratio: float = 0.4  # to the covariances' memory: masks must follow a head sooner than beams
    young_noise_seconds: float = 3.0  # until then the noise model may hold a talker who spoke from the very start
    young_machine_seconds: float = 1.0  # in its place, once a source has been refused as a talker
    machine_odds: float = 4  # of the noise model over a diffuse field, from which a bin is taken for a machine's
    test_microphones: int = 8  # with more, a learned class beats any newcomer's prior just by knowing their mismatch
    least_move_deg: float = 6  # of a talker, before which their class is kept whole; less is the track's scatter
    move_memory_deg: float = 12  # of their class, since their reflections change as they move
    own_levels_seconds: float = 1.0  # of a talker, before which their class is too noisy to give their levels
    uneven_gains_db: float = 3.0  # from the softest microphone to the loudest; a matched array has less
    near_talker_db: float = 7.0  # likewise for one talker, beyond the gains; standing waves explain less
    gain_step_db: float = 0.5  # a smaller change is not worth a new prior for the noise
    gain_segments: int = 100  # of speech, over which gains are averaged, so that they span several talkers
    full_presence: float = 0.2  # the mean over the bins in clear speech, at which a segment counts in full
    silent_channel_db: float = -50.0  # such a channel has failed, which is about to be noticed


class WeightTuning(NamedTuple):
    range_hz: tuple[float, float] = 400, 6000  # lower, a small array hears all directions alike
    steps: int = 4  # of EM for each frame; enough to tell who sounds
    trial_steps: int = 6  # with a trial class, whose weight settles more slowly
    observation_hz: float = 20  # counts as one observation, so that evidence does not depend on the FFT size
    noise_hz: float = 125  # always credited to the noise, so that a few loud bins make no talker
    least_talker_weight: float = 0.05  # while they are active, so that a soft syllable is not masked
    least_noise_weight: float = 0.1  # there is noise in some bins of any frame


class ActivityTuning(NamedTuple):
    smoothing_seconds: float = 0.06  # of the evidence, so that one frame opens no gate
    opening_nats: float = 2.5  # above what another talker's reflections give
    staying_nats: float = 1.2  # lower, to keep the soft ends of words
    hold_seconds: float = 0.5  # for which the gate stays open, so that it does not chop between words
    lead_seconds: float = 0.15  # by which it opens early, in frames that are still waiting to be filtered
    turn_nat_seconds: float = 1.5  # of summed evidence; less opens the gate, but makes no turn
    pause_seconds: float = 1.2  # a shorter silence does not end a turn
    margin_seconds: tuple[float, float] = 0.1, 0.05  # of speech too faint to be noticed, at a turn's two ends


class FilterTuning(NamedTuple):
    silent_talker_weight: float = 0.02  # as interference, since they may start at any moment
    prior_seconds: float = 0.1  # of a talker's plane wave in their covariance, which at first holds few frames
    loading: float = 1e-5  # of the interference's power, as white noise, which bounds a beam's norm
    least_noise: float = 1e-6  # of the talker's power, likewise, for a silent room
    least_gain: float = 0.5  # of that which restores the talker; all of it costs 1 dB of SDR, for fewer word errors
    mask_memory_seconds: float = 0.023  # smooths over about two frames; more would smear onsets
    mask_bias: float = 2.6  # on its odds, since lost speech harms more than leaked noise
    odds_floor: float = 0.01  # keeps the odds finite, and so limits the mask's depth
    first_posterior: float = 0.3  # taken for the frames before a talker starts, so that the onset is not muffled


class FaultTuning(NamedTuple):
    unnoticed_seconds: float = 2.5  # for which a microphone's fault may have shaped what was learned
    confirming_arrivals: int = 4  # at the same delays, which show that a track from that time is right after all
    settling_seconds: float = 0.2  # after a microphone is back, for which frames may still hold its silence


class HindsightTuning(NamedTuple):
    lookahead_seconds: float = 2.4  # learned from before a frame is filtered; more gains nothing
    carried_over: float = 0.25  # of the first pass's statistics, which describe the recording's end
    least_arrivals: int = 6  # of a talker in the whole recording: about two words
    waypoint_seconds: float = 0.5  # between two records of a talker's delays; a walker goes a few degrees


class Tuning(NamedTuple):
    floor: FloorTuning = FloorTuning()
    arrivals: ArrivalTuning = ArrivalTuning()
    motion: MotionTuning = MotionTuning()
    admission: AdmissionTuning = AdmissionTuning()
    speech: SpeechTuning = SpeechTuning()
    mixture: MixtureTuning = MixtureTuning()
    weights: WeightTuning = WeightTuning()
    activity: ActivityTuning = ActivityTuning()
    filter: FilterTuning = FilterTuning()
    faults: FaultTuning = FaultTuning()
    hindsight: HindsightTuning = HindsightTuning()


TUNING = Tuning()
