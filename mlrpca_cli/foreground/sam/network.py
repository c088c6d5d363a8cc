"""SAM 2 through transformers. Only this module needs the extra `mlrpca[sam]`.

Ravi et al., SAM 2: Segment Anything in Images and Videos.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from transformers import Sam2VideoConfig, Sam2VideoInferenceSession, Sam2VideoModel

from mlrpca_cli.foreground.sam.model import Sighting
from mlrpca_cli.foreground.sam.parameters import SAM
from mlrpca_cli.imaging.pictures import resized

_MEAN, _DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
"""Of red, green and blue in ImageNet, by which the network's inputs are standardised."""


class Sam2:
    """The `Model`, with the weights in a folder. Raises `ValueError` if any are missing."""

    def __init__(self, folder: Path) -> None:
        self._device = torch.accelerator.current_accelerator(check_available=True) or "cpu"
        self.on_gpu = self._device != "cpu"
        self._side = side = SAM.gpu_side if self.on_gpu else SAM.cpu_side
        config = Sam2VideoConfig.from_pretrained(folder, local_files_only=True)
        config.image_size = config.prompt_encoder_config.image_size = side
        config.vision_config.backbone_feature_sizes = [[side // k] * 2 for k in (4, 8, 16)]
        config.memory_attention_rope_feat_sizes = [side // 16] * 2
        network, found = Sam2VideoModel.from_pretrained(
            folder,
            config=config,
            local_files_only=True,
            use_safetensors=True,
            output_loading_info=True,
        )
        if found["missing_keys"]:
            raise ValueError(f"they lack {min(found['missing_keys'])}")
        self._network = network.to(self._device).eval().requires_grad_(False)

    def encode(self, picture: np.ndarray) -> Any:
        """See `Model.encode`."""
        how = cv2.INTER_AREA if min(picture.shape[:2]) > self._side else cv2.INTER_LINEAR
        square = resized(picture, (self._side,) * 2, how)
        planes = self._tensor((square / 255 - _MEAN) / _DEVIATION).permute(2, 0, 1)
        found = self._network.get_image_features(planes[None], return_dict=True)
        # Only the coarsest level's positions are used, and the others are most of the memory.
        positions = found.fpn_position_encoding[-1:]
        return {"vision_feats": found.fpn_hidden_states, "vision_pos_embeds": positions}

    def outline(self, features: Any, box: np.ndarray) -> list[tuple[np.ndarray, float]]:
        """See `Model.outline`."""
        network, (*fine, coarse) = self._network, features["vision_feats"]
        levels = *fine, coarse + network.no_memory_embedding
        *fine, coarse = (
            level.permute(1, 2, 0).reshape(1, -1, *size)
            for level, size in zip(levels, network.backbone_feature_sizes, strict=True)
        )
        corners = self._tensor(box * self._side).reshape(1, 1, 4)
        sparse, dense = network.get_prompt_embeddings(input_boxes=corners)
        logits, scores, *_ = network.mask_decoder(
            image_embeddings=coarse,
            image_positional_embeddings=network.get_image_wide_positional_embeddings(),
            sparse_prompt_embeddings=sparse,
            dense_prompt_embeddings=dense,
            multimask_output=True,
            high_resolution_features=fine,
        )
        return list(zip(logits[0, 0].cpu().numpy(), scores[0, 0].tolist(), strict=True))

    def remember(self, features: Any, logits: np.ndarray) -> Sighting:
        """See `Model.remember`."""
        session = self._session(features, 0)
        mask = resized(logits, (self._side,) * 2, cv2.INTER_LINEAR) > 0
        session.add_mask_inputs(0, 0, self._tensor(mask)[None, None])
        session.obj_with_new_inputs = [0]
        return self._step(session, 0)._replace(logits=logits)

    def follow(self, features: Any, earlier: Sequence[Sighting]) -> Sighting:
        """See `Model.follow`."""
        session = self._session(features, len(earlier))
        for k, sighting in enumerate(earlier):
            session.store_output(0, k, output_value=sighting.memory, is_conditioning_frame=not k)
        return self._step(session, len(earlier))

    def _session(self, features: Any, index: int) -> Any:
        """A session of one object and one frame. One that lasted would keep all its frames."""
        session = Sam2VideoInferenceSession(
            inference_device=self._device, inference_state_device=self._device, dtype=torch.float32
        )
        session.obj_id_to_idx(0)
        session.cache.cache_vision_features(index, features)
        return session

    def _step(self, session: Any, index: int) -> Sighting:
        # A streamed frame is not looked at, since its features are in the cache.
        logits = self._network(session, index, frame=torch.empty(0)).pred_masks
        names = "maskmem_features", "maskmem_pos_enc", "object_pointer"
        memory = {name: session.get_output(0, index, name, not index) for name in names}
        return Sighting(logits[0, 0].cpu().numpy(), memory)

    def _tensor(self, values: np.ndarray) -> Any:
        return torch.from_numpy(values.astype(np.float32)).to(self._device)
