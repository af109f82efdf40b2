"""Has llm-compressor quantise the model SOURCE into OUTPUT/SCHEME, for each SCHEME.

It is a process of its own, because it needs an older compressed-tensors than the one that loads.
"""

import sys
from pathlib import Path

import torch
from llmcompressor import model_free_ptq, oneshot
from llmcompressor.modifiers.quantization import QuantizationModifier
from tokenizers import Tokenizer
from tokenizers.models import BPE
from transformers import AutoModelForCausalLM, PreTrainedTokenizerFast


def calibrate(source, output):
    """Static scales for the weights and the activations."""
    recipe = QuantizationModifier(targets="Linear", scheme="FP8", ignore=["lm_head"])
    samples = [
        {
            "input_ids": torch.arange(1, 33)[None],
            "attention_mask": torch.ones(1, 32, dtype=torch.long),
        }
    ]
    model = AutoModelForCausalLM.from_pretrained(source)
    # It wants a tokenizer, though the samples are tokens already.
    tokenizer = PreTrainedTokenizerFast(tokenizer_object=Tokenizer(BPE()))
    dataset = torch.utils.data.DataLoader(samples, batch_size=None)
    oneshot(model=model, processor=tokenizer, recipe=recipe, dataset=dataset, pipeline="basic")
    model.save_pretrained(output, save_compressed=True)


if __name__ == "__main__":
    source, output, *schemes = sys.argv[1:]
    for scheme in schemes:
        if scheme == "FP8":
            calibrate(source, Path(output, scheme))
        else:
            model_free_ptq(
                source,
                Path(output, scheme),
                scheme,
                ignore=["lm_head", "model.embed_tokens"],
                device="cpu",
            )
