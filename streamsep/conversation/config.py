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
    lag_step_seconds: float = 6.25e-6  # about a degree in a small array
    wide_span_metres: float = 0.8  # from which delays may be so long that they must be searched bin by bin
    longest_delay_seconds: float = 0.012  # between two microphones: 4 m, or less and a radio link's latency
    sure_strength: float = 1.0  # an arrival this strong needs no such search, which is costly
    wide_strength: float = 0.5  # shows more of a wide array's size: a span that is taken too short weakens arrivals
    same_delays_seconds: float = 1e-4  # between two long arrivals, which then cannot both be chance
    remembered_long_arrivals: int = 6  # for that, since those of reflections come between
    uneven_gains: float = 1.3  # the ratio of amplitudes from which microphones may be directional
    no_delay_bonus: float = 1.15  # on the strength without delays, since a search fits noise in a channel's null
    null_coherence: float = 0.8  # of the best microphone's with the loudest, under which one is nearing its null
    long_delay_share: float = 0.8  # of its strength counts, since the best of so many lags flatters noise
    alike_coherence: float = 0.95  # of all sound at zero delay; microphones 1 cm apart have less
    alike_power: float = 1e-3  # of the arrivals that other gains may explain, in channels that are alike
    isolation_db: float = 12  # of one microphone over all others, from which levels alone make an arrival
    isolated_strength: float = 0.5  # of such an arrival, for the root of its bands: as a clear one's phases give


class MotionTuning(NamedTuple):
    initial_error_deg: float = 15  # of a new track, so that its first arrivals decide
    turn_error_deg: float = 5  # at the start of a turn, since people shift while they listen
    measurement_error_deg: float = 3.0  # the scatter of arrivals of strength 1
    outlier_deg: float = 6.0  # an arrival further off counts ever less, since it may blend two talkers
    outlier_seconds: float = 3e-5  # likewise in any array, since the phases of speech are that precise
    speed_deg_per_second: float = 5.0  # the velocity's standard deviation: a stroll round a table
    velocity_memory_seconds: float = 2.0  # walkers turn and stop
    coasting_seconds: float = 1.0  # for which a silent track moves on; that bridges the gaps between words
    new_turn_seconds: float = 2.0  # after a longer silence the velocity is unknown
    heard_seconds: float = 0.13  # around an arrival, for which its source counts as sounding: two segments
    gain_arrivals: int = 20  # over which a track's gains are averaged, since they swing with the spectrum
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
    protected_support: float = 0.5  # from which a candidate's frames are withheld even when it is not novel in them
    required_repeats: float = 8  # arrivals at one place, from which a source is tested although it is never novel
    required_lone_repeats: float = 5  # likewise in a wide array, with no talker's between, as a reflection's would have
    repeat_strength: float = 0.4  # of such an arrival, so that those of noise make no candidates
    repeat_memory_seconds: float = 10  # of that count; a talker under two others wins few segments
    newcomer_seconds: float = 0.3  # after a novel arrival, in which the search is for its source alone
    support_memory_seconds: float = 3.0  # so that chance arrivals never add up
    least_strength: float = 0.3  # of an arrival; those of noise are mostly weaker
    talker_gate_deg: float = 15  # an arrival this near a talker is theirs; heads move that far
    candidate_gate_deg: float = 12  # narrower, so that scattered reflections do not support one another
    scatter_gate_deg: float = 25  # around a talker at their birth, in which other candidates start afresh
    worn_share: float = 0.97  # of a source's power at one microphone; a voice panned to one side has less
    gain_gate_deg: float = 8  # between two vectors of gains, which counts as much as a talker's gate in delays
    coincident_seconds: float = 3e-5  # of RMS delay double that gate, since spaced microphones' gains vary
    spare_slots: int = 4  # for talkers beyond the last output, who would otherwise be credited to others
    reflection_discount: float = 0.05  # support that candidates lose when a talker is heard, as reflections are then
    reflection_strength: float = 1.5  # that loss grows with the talker's arrival up to this strength
    chance_evidence_nats: float = 3.0  # for a trial class; a reflection or a flicker of the noise rarely has more
    chance_share: float = 0.2  # of the known talkers' evidence, added to that, since their reflections grow with it
    noise_source_penalty: float = 3.0  # from failed speech tests, at which a candidate is left to the noise model
    most_penalty: float = 10.0  # at which the thresholds are as strict as they get
    penalty_memory_seconds: float = 120.0  # so that someone can later speak from where a machine stood
    history_seconds: float = 2.5  # of frames for the speech test: enough for a slow syllable
    recall_seconds: float = 1.2  # how far back a new talker's first words are looked for
    unnoticed_speech_seconds: float = 0.2  # of speech that usually comes before their first arrival
    first_update_seconds: float = 0.5  # of those frames start their class; earlier ones may be someone else's
    absorbed_kept: float = 0.1  # of what the classes have learned, when it turns out to include a new talker


class SpeechTuning(NamedTuple):
    """A threshold is (first value, step for each unit of penalty, last value), or a machine would pass by chance."""

    least_voicing: tuple[float, float, float] = 4.0, 0.3, 5.5  # standard deviations; noise has 3. Lower admits sooner
    least_snr_db: tuple[float, float, float] = 10.3, 0.15, 13.0  # distant babble has a pitch, but about 8 dB
    least_syllable_db: tuple[float, float, float] = 8.0, 0.3, 16.0  # a machine's level swings less
    most_crest_db: tuple[float, float, float] = 14.0, -1.0, 11.0  # a knock has more
    most_loopback_correlation: tuple[float, float, float] = 0.4, -0.02, 0.3  # residual echo has more
    most_echo_response: float = 0.8  # of the cancelled echo's peak steered response: the loudspeaker's own direction
    loud_snr_db: tuple[float, float] = 12, 16  # over this range, noise gains up to `loud_voicing` by chance
    loud_voicing: float = 0.8  # standard deviations
    unvoiced_penalty: float = 0.2  # less than the 1 of other failures, since a word may well begin with a hiss
    voiced_credit: float = 1.5  # off the penalty, for a pitch that only the raised threshold refuses
    unvoiced_seconds: float = 0.8  # for which a source without a pitch must go on, since a cough is a syllable too
    most_unvoiced_crest_db: float = 4  # of such a source; typing has more
    clicking_penalty: float = 0.4  # for a failure with more, so that typing is soon refused
    most_unvoiced_penalty: float = 7.5  # from which it needs a pitch after all, or typing would pass in the end
    least_voiced_seconds: float = 0.2  # in all, from which a talker is known to have a pitch
    lost_pitch_seconds: float = 1.0  # of a talker's sound without one, which is longer than any run of consonants
    pitch_hz: tuple[float, float] = 75, 420  # from a low man's voice to a child's
    harmonics_hz: tuple[float, float] = 80, 2300  # higher harmonics are smeared within a frame
    low_harmonics_hz: tuple[float, float] = 80, 1000  # which stay clear as the pitch glides, frame after frame
    envelope_hz: float = 310  # smoothing over it leaves the formants, which are subtracted
    recent_seconds: float = 0.35  # in which the pitch and the SNR are measured: the candidate's latest syllable
    steady_pitch_seconds: float = 0.064  # a pitch that chance made does not last so long
    pitch_memory_seconds: float = 0.03  # likewise, where the pitch is followed frame by frame
    voiced: float = 3.8  # standard deviations of those, which typing and doors seldom reach
    audible_pitch_nats: tuple[float, float] = 2.0, 3.9  # of SNR in those harmonics, over which that is asked ever more
    syllable_seconds: float = 0.11  # a clink or a knock is shorter
    longest_echo_seconds: float = 0.3  # the longest delay from loopback to microphone that is cancelled


class LevelTuning(NamedTuple):
    """For one channel, or channels that are alike."""

    mean_over_floor: float = 3  # the noise's mean power over its floor, which is a low quantile
    speech_snr: float = 15  # assumed for a bin with speech, as a power ratio
    sure_posterior: float = 0.9  # which noise reaches in about one bin of a hundred
    least_sure_share: float = 0.04  # of a segment's bins, or it gives no arrival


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
    uneven_gains_db: float = 3.0  # from the softest microphone to the loudest; a matched array has less
    gain_step_db: float = 0.5  # a smaller change is not worth a new prior for the noise
    gain_segments: int = 100  # over which the noise's level at each microphone is averaged
    softest_gain_db: float = -30.0  # in a prior, under the loudest, since a silent channel would make it singular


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
    least_weight: float = 0.1  # of a frame in a turn; another talker's reflections, or a codec's errors, give less
    sure_weight: float = 0.3  # from which a frame that may be voiced is surely this talker's speech
    noise_relief: float = 0.25  # of the noise's weight is left out of that share, or loud noise would hide every turn
    reach_seconds: float = 0.8  # around such a frame, in which weaker ones belong to the turn: a few soft words
    least_turn_seconds: float = 0.01  # of sure frames, so that a talker's briefest aside is a turn
    gap_seconds: float = 0.1  # by which a turn's start goes back over a stop consonant
    lag_seconds: float = 0.03  # of the smoothing, by which both ends of a turn are noticed late


class UnassignedTuning(NamedTuple):
    least_snr: float = 10.0  # over the floor, as a power ratio, which steady noise seldom reaches in a bin
    range_hz: tuple[float, float] = 100, 6000  # of speech
    least_nats: float = 0.02  # over that SNR, as a mean of those bins, that must be missed; noise gives less
    least_nats_in_speech: float = 0.05  # in its place while a talker is active, whose late reflections give less
    unexplained_share: float = 0.7  # of a frame's sound; a known talker's reverberation gives less
    least_passed: float = 0.3  # of what the filters usually let through: 10 dB less
    first_passed: float = 0.4  # of a talker's amplitude, in an ordinary room, until it has been measured
    lowest_passed: float = 0.15  # as in a hall; less is a filter's failure, to which the net must not adapt
    passed_memory_seconds: float = 2.0  # of onsets; longer than a wrongly credited word
    hold_seconds: float = 0.25  # after an onset: a syllable
    gain: float = 1.4  # over that share, so that it is about as loud as a talker's voice, for all its reverberation
    residual_echo: float = 0.02  # of the cancelled echo's recent power: what a canceller may leave of it
    echo_margin: float = 10.0  # over the share that a young canceller leaves, since that differs from bin to bin
    echo_learning_seconds: float = 2.0  # of playing, in which the canceller finds any path
    echo_memory_seconds: float = 0.5  # of that share: a word
    young_floor_seconds: float = 0.3  # at a stream's start, in which the floor may be that of speech
    turn_share: float = 0.8  # unexplained, for a frame to count towards a turn
    least_turn_seconds: float = 0.06  # of voiced frames, which is more than a known talker's leaks give
    reach_seconds: float = 0.4  # around those: the rest of a word


class FilterTuning(NamedTuple):
    silent_talker_weight: float = 0.02  # as interference, since they may start at any moment
    prior_seconds: float = 0.1  # of a talker's plane wave in their covariance, which at first holds few frames
    loading: float = 1e-5  # of the interference's power, as white noise, which bounds a beam's norm
    least_noise: float = 1e-6  # of the talker's power, likewise, for a silent room
    silent_share: float = 1e-5  # of a talker's power, under which a channel is left out: a beam would amplify it
    least_gain: float = 0.5  # of that which restores the talker; all of it costs 1 dB of SDR, for fewer word errors
    far_microphone_db: float = 6.0  # less SNR than at the best one, from which a voice is given at that instead
    far_in_wide_array_db: float = 3.0  # in its place, since there the far microphone also has more reverberation
    deaf_microphone_db: float = 12.0  # under the loudest, from which one is never chosen, however little noise it has
    mask_memory_seconds: float = 0.023  # smooths over about two frames; more would smear onsets
    mask_bias: float = 2.6  # on its odds, since lost speech harms more than leaked noise
    odds_floor: float = 0.01  # keeps the odds finite, and so limits the mask's depth
    first_posterior: float = 0.3  # taken for the frames before a talker starts, so that the onset is not muffled


class FaultTuning(NamedTuple):
    unnoticed_seconds: float = 2.5  # for which a microphone's fault may have shaped what was learned
    confirming_arrivals: int = 4  # at the same delays, which show that a track from that time is right after all
    settling_seconds: float = 0.2  # after a microphone is back, for which frames may still hold its silence


class ArrayCheckTuning(NamedTuple):
    least_arrivals: int = 20  # of a talker, before which their delays are too rough to blame the array
    plane_wave_span_metres: float = 0.4  # across a wider array a wavefront is curved, so it is not checked
    most_misfit: float = 0.3  # of the delays' RMS; a housing, or a talker within a metre, gives less
    least_size: float = 0.3  # of the largest possible RMS, against which smaller delays' misfit is measured
    most_scale: float = 1.075  # of the delays over the longest possible; cold air and scatter give 1.05
    least_scale: float = 0.75  # of both the delays and the diffuse sound's spans, for an array that is too large


class SteeringTuning(NamedTuple):
    zone_margin_deg: float = 3.0  # beyond a zone's edge, for which a talker keeps their side of it: a track's scatter
    least_turn_deg: float = 2.0  # of the array, before the model is turned; less is within that scatter
    turn_seconds: float = 0.12  # between two such steps at least, since each costs several milliseconds
    arrival_seconds: float = 0.3  # after an arrival, for which the sound is taken to come from there: a syllable


class EagerTuning(NamedTuple):
    """For streams in which a late admission costs more than a wrong one: it loses a visitor's few words, or a name."""

    least_voicing: tuple[float, float, float] = 3.0, 0.4, 5.5  # in place of the speech test's; low voices show less
    required_support: float = 1.0  # in place of admission's: one clear arrival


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
    by_level: LevelTuning = LevelTuning()
    mixture: MixtureTuning = MixtureTuning()
    weights: WeightTuning = WeightTuning()
    activity: ActivityTuning = ActivityTuning()
    unassigned: UnassignedTuning = UnassignedTuning()
    filter: FilterTuning = FilterTuning()
    faults: FaultTuning = FaultTuning()
    array_check: ArrayCheckTuning = ArrayCheckTuning()
    steering: SteeringTuning = SteeringTuning()
    eager: EagerTuning = EagerTuning()
    hindsight: HindsightTuning = HindsightTuning()


TUNING = Tuning()
